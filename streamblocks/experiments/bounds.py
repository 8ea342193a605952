"""Curves that need the true channel, and so exist only in sweeps."""

import numpy as np

from streamblocks.experiments.channels import CHUNK, Channels
from streamblocks.phy.bounds import cramer_rao_bound
from streamblocks.phy.channels.models import SalehValenzuela

BOUNDS = ("true-support", "crb")


def why_no_bound(bound: str, channels: Channels, pilot_length: int) -> str | None:
    """The reason why `bound` does not exist for these channels and pilots, or None if it does."""
    sweep = channels.sweep
    if channels.kind == "sparse":
        beams = min(sweep.keep_beams, channels.model.antennas)
        return None if pilot_length >= beams else f"{bound} needs at least {beams} pilots for {beams} beams"
    if channels.kind == "paths" and bound == "crb":
        each = channels.model.array.polarisations + 1  # one for each gain, and one for its two angles at most
        return None if pilot_length >= each * sweep.paths else f"crb needs at least {each} pilots a path"
    return f"{bound} exists only for {'sparse or paths' if bound == 'crb' else 'sparse'} channels"


def true_support_fit(S: np.ndarray, received: np.ndarray, H: np.ndarray, beams: int) -> np.ndarray:
    """Least squares on the largest `beams` of each row of H (bursts, Nr, Nt), given each burst's S."""
    estimate = np.zeros_like(H)
    for row in np.ndindex(H.shape[:2]):
        support = _support(H[row], beams)
        estimate[row][support] = np.linalg.lstsq(S[row[0]][:, support], received[row])[0]
    return estimate


def unit_noise_bound(
    channels: Channels, H: np.ndarray, seq: range, P: np.ndarray, S: np.ndarray
) -> np.ndarray:
    """The Cramer-Rao bound (bursts,) on |H - H_est|^2 at noise variance 1, given each burst's P and S.

    The unknowns are the paths where the chunk has them, and otherwise the values on the true support.
    """
    if channels.kind == "paths":
        assert isinstance(channels.model, SalehValenzuela)
        rays, _ = channels.model.draw(np.random.default_rng(channels.chunk_seed(seq.start)), CHUNK)
        return cramer_rao_bound(rays.of(slice(len(H))), P, channels.model.array, channels.model.rx_array)
    bounds = np.zeros(len(H))
    for burst, row in np.ndindex(H.shape[:2]):
        support = _support(H[burst, row], channels.sweep.keep_beams)
        columns = S[burst][:, support]
        if channels.model.array.gains is not None:  # the beams are then not orthonormal on the antennas
            beams = np.equal.outer(support, np.arange(channels.model.antennas)).astype(complex)
            columns = columns @ np.linalg.inv(np.linalg.qr(channels.as_scored(beams).T, mode="r"))
        with np.errstate(divide="ignore"):
            bounds[burst] += (np.linalg.svd(columns, compute_uv=False) ** -2.0).sum()
    return bounds


def _support(row: np.ndarray, beams: int) -> np.ndarray:
    return np.argsort(np.abs(row))[-beams:]
