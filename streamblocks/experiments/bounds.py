"""Curves that need the true channel, and so exist only in sweeps.

"true-support" is the oracle least-squares estimator: it is told the beams of a sparse channel, or the angles
and delays of wideband paths, and fits their gains. "crb" is the Cramer-Rao bound.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np

from streamblocks.experiments.channels import CHUNK, Channels
from streamblocks.phy import Pilots
from streamblocks.phy.bounds import Paths, cramer_rao_bound
from streamblocks.phy.channels.models import SalehValenzuela
from streamblocks.phy.channels.rays import Rays

BOUNDS = ("true-support", "crb")


def why_no_bound(bound: str, channels: Channels, pilot_length: int) -> str | None:
    """The reason why `bound` does not exist for these channels and pilots, or None if it does."""
    sweep, model = channels.sweep, channels.model
    if channels.kind == "sparse":
        beams = min(sweep.keep_beams, model.antennas)
        return None if pilot_length >= beams else f"{bound} needs at least {beams} pilots for {beams} beams"
    if channels.kind == "paths" and (bound == "crb" or sweep.band):
        each = model.array.polarisations + (bound == "crb")  # one a gain, and one for the angles and delay
        return None if pilot_length >= each * sweep.paths else f"{bound} needs at least {each} pilots a path"
    kinds = "paths" if sweep.band else "sparse or paths" if bound == "crb" else "sparse"
    return f"{bound} exists only for {kinds} channels"


def true_support_fit(
    channels: Channels, pilots: Pilots, seq: range, H: np.ndarray, received: np.ndarray
) -> np.ndarray:
    """The oracle's estimates for the chunk of bursts `seq`, whose channels are H. All are in beamspace."""
    estimate = np.zeros_like(H)
    if channels.kind == "paths":
        for burst, paths in enumerate(_true_paths(channels, seq)):
            responses = channels.in_beamspace(paths.unit_responses())
            measured = pilots._received_through(
                responses, [seq[burst]] * len(responses), pilots.measurement.mT
            )
            gains = np.linalg.lstsq(measured.reshape(len(responses), -1).T, received[burst].ravel())[0]
            estimate[burst] = np.tensordot(gains, responses, 1)
        return estimate
    for row, support, columns in _true_beams(channels, pilots, seq, H):
        estimate[row][support] = np.linalg.lstsq(columns, received[row])[0]
    return estimate


def unit_noise_bound(channels: Channels, pilots: Pilots, seq: range, H: np.ndarray) -> np.ndarray:
    """The Cramer-Rao bound (bursts,) on |H - H_est|^2 at noise variance 1.

    The unknowns are the parameters of the paths, or the values on a sparse channel's true support.
    """

    def measure(number: int, H: np.ndarray) -> np.ndarray:
        return pilots._received_through(H, [number] * len(H), pilots.matrix)

    if channels.kind == "paths":
        bursts = zip(seq, _true_paths(channels, seq), strict=True)
        return np.array([cramer_rao_bound(paths, partial(measure, number)) for number, paths in bursts])
    bounds = np.zeros(len(H))
    for (burst, _), support, columns in _true_beams(channels, pilots, seq, H):
        if channels.model.array.gains is not None:  # the beams are then not orthonormal on the antennas
            beams = np.equal.outer(support, np.arange(channels.model.antennas)).astype(complex)
            columns = columns @ np.linalg.inv(np.linalg.qr(channels.as_scored(beams).T, mode="r"))
        with np.errstate(divide="ignore"):
            bounds[burst] += (np.linalg.svd(columns, compute_uv=False) ** -2.0).sum()
    return bounds


def _true_paths(channels: Channels, seq: range) -> Iterator[Paths]:
    """Drawn again from the chunk's seed."""
    model = channels.model
    assert isinstance(model, SalehValenzuela)
    rays, delays = model.draw(np.random.default_rng(channels.chunk_seed(seq.start)), CHUNK)
    for burst in range(len(seq)):
        apart = Rays(*(part[burst, :, np.newaxis] for part in rays))
        yield Paths(apart, delays[burst], model.array, model.rx_array, model.band or 1)


def _true_beams(
    channels: Channels, pilots: Pilots, seq: range, H: np.ndarray
) -> Iterator[tuple[tuple[int, ...], np.ndarray, np.ndarray]]:
    """For each (burst, receive beam) of H: its support, and those columns of the burst's S."""
    S = pilots.measurement.reshape(pilots.cycle, pilots.length, pilots.antennas)
    for row in np.ndindex(H.shape[:2]):
        support = np.argsort(np.abs(H[row]))[-channels.sweep.keep_beams :]
        yield row, support, S[seq[row[0]] % pilots.cycle][:, support]
