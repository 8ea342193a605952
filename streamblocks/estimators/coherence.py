"""The directions that pilots miss or confuse. A sparse fit to them looks perfect and is wrong.

A direction is missed if it lies in the null space of the pilots. Two are confused if their responses b have a
mutual coherence |b1^H b2| / (|b1| |b2|) near 1, although their steering vectors differ.
"""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from typing import NamedTuple, TypeVar

import numpy as np
from threadpoolctl import threadpool_limits

from streamblocks.estimators.result import EstimateWarning
from streamblocks.phy.antennas import AntennaArray

_MISSED = 0.03  # of the mean power in a beam
_ALIKE = 0.94  # squared coherence; a wave and its nearest quarter-beam grid point have 0.95
_UNLIKE = 0.25  # the squared coherence on the antennas below which two directions are distinct
_PROBES = 48  # beams that are tried for confusion
_BY_CHANCE = 2  # so many of them are confused by a handful of random pilots, at times
_PILOTS_AT_ONCE = 64

_Nmse = TypeVar("_Nmse", float, np.ndarray)


class Ambiguity(NamedTuple):
    """Shares of all directions."""

    missed: float = 0.0
    confused: float = 0.0

    @property
    def share(self) -> float:
        return self.missed + self.confused


def find_ambiguity(S: np.ndarray, array: AntennaArray) -> Ambiguity:
    """For S (L, Nt) in the array's beam basis."""
    if S.shape[1] == 1:
        return Ambiguity()
    if len(S) > S.shape[1]:  # the triangular factor has the same inner products, and fewer rows to scan
        S = np.asarray(np.linalg.qr(S / np.abs(S).max(), mode="r"))
    S = S / np.abs(S).max()
    power = np.square(np.abs(S)).sum(axis=0)
    sounded = np.flatnonzero(power > _MISSED * power.mean())
    sounded_share = len(sounded) / len(power)
    probes = np.random.default_rng(0).permutation(sounded)[:_PROBES]
    with threadpool_limits(1):  # BLAS threads would go on spinning while the stream starts
        confused = _count_confused(S, probes, array)
    if confused <= _BY_CHANCE < len(probes) / 4:
        confused = 0
    return Ambiguity(1 - sounded_share, sounded_share * confused / len(probes))


def _count_confused(S: np.ndarray, probes: np.ndarray, array: AntennaArray) -> int:
    """How many of these beams give the same response as a distinct direction."""
    geometry = array.geometry
    oversampling = 4 if geometry.axes == 1 else 2

    def squared_responses(weights_on_beams: np.ndarray) -> np.ndarray:
        responses = geometry.scan(geometry.conjugate_backward(weights_on_beams), oversampling)
        return np.square(np.abs(responses)).reshape(len(responses), -1)

    power = sum(
        squared_responses(S[at : at + _PILOTS_AT_ONCE]).sum(0) for at in range(0, len(S), _PILOTS_AT_ONCE)
    )
    matched = (S[:, probes] / np.linalg.norm(S[:, probes], axis=0)).conj().T @ S
    alike = squared_responses(matched) > _ALIKE * np.maximum(power, _MISSED * np.mean(power))
    if not alike.any():
        return 0
    single_beams = np.equal.outer(probes, np.arange(S.shape[1])).astype(float)
    return int((alike & (squared_responses(single_beams) < _UNLIKE)).any(axis=1).sum())


def mean_ambiguity(each: Sequence[Ambiguity]) -> Ambiguity:
    return Ambiguity(*np.mean(each, axis=0).tolist())


def with_ambiguous_share(predicted_nmse: _Nmse, share: float) -> _Nmse:
    """A path from such a direction is lost whole, a false one takes its place, and no burst shows it."""
    return 1 - (1 - share) ** 2 * (1 - predicted_nmse)


def warn_of_ambiguity(ambiguity: Ambiguity, shape: tuple[int, ...]) -> None:
    """`shape` is that of S."""
    if not ambiguity.share:
        return
    shares = {"miss": ambiguity.missed, "confuse": ambiguity.confused}
    faults = " and ".join(f"{verb} {max(share, 0.01):.0%}" for verb, share in shares.items() if share)
    warnings.warn(
        f"these {shape[-2]} pilots {faults} of the directions of the {shape[-1]} antennas, so an estimate "
        "can be wrong with no sign of it. Use more pilots, or ones that spread over all antennas and beams",
        EstimateWarning,
        stacklevel=3,
    )
