"""The directions that pilots miss or confuse. A sparse fit to them looks perfect and is wrong."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from typing import NamedTuple, TypeVar

import numpy as np
from threadpoolctl import threadpool_limits

from streamblocks.estimators.result import EstimateWarning
from streamblocks.phy.antennas import AntennaArray

_DARK = 0.03  # of the mean power in a beam
_ALIKE = 0.94  # squared coherence; a wave and its nearest quarter-beam grid point have 0.95
_UNLIKE = 0.25  # the squared coherence on the antennas below which two directions are distinct
_PROBES = 48  # beams that are tried for confusion
_BY_CHANCE = 2  # so many of them find a twin among a handful of random pilots, at times
_PILOTS_AT_ONCE = 64

_Share = TypeVar("_Share", float, np.ndarray)


class BlindSpots(NamedTuple):
    """Shares of all directions."""

    missed: float = 0.0
    confused: float = 0.0

    @property
    def share(self) -> float:
        return self.missed + self.confused


def find_blind_spots(S: np.ndarray, array: AntennaArray) -> BlindSpots:
    """For S (L, Nt) in the array's beam basis."""
    S = S / np.abs(S).max()
    power = np.square(np.abs(S)).sum(axis=0)
    lit = np.flatnonzero(power > _DARK * power.mean())
    lit_share = len(lit) / len(power)
    probes = np.random.default_rng(0).permutation(lit)[:_PROBES]
    with threadpool_limits(1):  # BLAS threads would go on spinning while the stream starts
        confused = _count_confused(S, probes, array)
    if confused <= _BY_CHANCE < len(probes) / 4:
        confused = 0
    return BlindSpots(1 - lit_share, lit_share * confused / len(probes))


def _count_confused(S: np.ndarray, probes: np.ndarray, array: AntennaArray) -> int:
    """How many of these beams the pilots hear just as they hear a distinct direction."""
    geometry = array.geometry
    oversampling = 4 if geometry.axes == 1 else 2

    def squared_responses(weights_on_beams: np.ndarray) -> np.ndarray:
        responses = geometry.scan(geometry.conjugate_backward(weights_on_beams), oversampling)
        return np.square(np.abs(responses)).reshape(len(responses), -1)

    heard = sum(
        squared_responses(S[at : at + _PILOTS_AT_ONCE]).sum(0) for at in range(0, len(S), _PILOTS_AT_ONCE)
    )
    matched = (S[:, probes] / np.linalg.norm(S[:, probes], axis=0)).conj().T @ S
    alike = squared_responses(matched) > _ALIKE * np.maximum(heard, _DARK * np.mean(heard))
    if not alike.any():
        return 0
    single_beams = np.equal.outer(probes, np.arange(S.shape[1])).astype(float)
    return int((alike & (squared_responses(single_beams) < _UNLIKE)).any(axis=1).sum())


def mean_blind_spots(spots: Sequence[BlindSpots]) -> BlindSpots:
    return BlindSpots(*np.mean(spots, axis=0).tolist())


def with_blind_share(predicted_nmse: _Share, share: float) -> _Share:
    """A path from a blind direction is lost whole, a false one takes its place, and no burst shows it."""
    return 1 - (1 - share) ** 2 * (1 - predicted_nmse)


def warn_of_blind_spots(spots: BlindSpots, shape: tuple[int, ...]) -> None:
    """`shape` is that of S."""
    if not spots.share:
        return
    shares = {"miss": spots.missed, "confuse": spots.confused}
    faults = " and ".join(f"{verb} {max(share, 0.01):.0%}" for verb, share in shares.items() if share)
    warnings.warn(
        f"these {shape[-2]} pilots {faults} of the directions of the {shape[-1]} antennas, so an estimate "
        "can be wrong with no sign of it. Use more pilots, or ones that spread over all antennas and beams",
        EstimateWarning,
        stacklevel=3,
    )
