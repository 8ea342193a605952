"""Boils a stream of estimates down to what a figure can show, a piece at a time."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from streamblocks.errors import InputError
from streamblocks.phy import AntennaArray, normalised_error
from streamblocks.phy.beam_layout import centred_beams

MAX_ROWS, MAX_COLUMNS = 300, 256  # about the pixels of a panel
_VALUES_AT_ONCE = 2**20


@dataclass(frozen=True)
class BeamPowers:
    """Powers are summed over receive antennas and polarisations. Keys: "estimate", "truth" and "error".

    burst:      of one burst, (rows, columns) of beams, with one row unless the array is a panel
    waterfall:  (runs of bursts, runs of beams): the mean over the bursts, of the strongest beam in the run
    run:        bursts in a row of the waterfall
    errors:     each burst's normalised error, if there is a truth
    unturned:   the same once each estimate is turned by the one phase that suits it best
    """

    burst: dict[str, np.ndarray]
    waterfall: dict[str, np.ndarray]
    run: int
    errors: np.ndarray | None
    unturned: np.ndarray | None


def measure_beams(
    estimates: np.ndarray, truth: np.ndarray | None, array: AntennaArray, burst: int
) -> BeamPowers:
    """From antenna-domain channels (bursts, Nr, Nt), which may be larger than memory."""
    geometry, count = array.geometry, len(estimates)
    beams = geometry.lines.reshape(geometry.polarisations, 1, -1)
    if geometry.is_periodic and array.has_geometry:
        beams = centred_beams(geometry)
    run = -(-count // MAX_ROWS)
    columns = np.arange(0, beams[0].size, -(-beams[0].size // MAX_COLUMNS))
    chosen: dict[str, np.ndarray] = {}
    sums: dict[str, np.ndarray] = {}
    errors, unturned = [], []
    step = max(1, _VALUES_AT_ONCE // estimates[0].size)
    for first in range(0, count, step):
        channels = {"estimate": _piece("the estimates", estimates, first, step)}
        if truth is not None:
            estimated, true = channels["estimate"], _piece("the true channels", truth, first, step)
            channels |= {"truth": true, "error": estimated - true}
            turn = np.exp(1j * np.angle(np.sum(estimated.conj() * true, axis=(1, 2), keepdims=True)))
            errors.append(normalised_error(estimated, true))
            unturned.append(normalised_error(estimated * turn, true))
        for name, channel in channels.items():
            power = (np.abs(array.to_beams(channel)) ** 2).sum(axis=1)[:, beams].sum(axis=1)
            if first <= burst < first + step:
                chosen[name] = power[burst - first]
            total = sums.setdefault(name, np.zeros((-(-count // run), len(columns))))
            strongest = np.maximum.reduceat(power.reshape(len(power), -1), columns, axis=1)
            np.add.at(total, (first + np.arange(len(power))) // run, strongest)
    in_each_row = np.bincount(np.arange(count) // run)[:, np.newaxis]
    waterfall = {name: total / in_each_row for name, total in sums.items()}
    if truth is None:
        return BeamPowers(chosen, waterfall, run, None, None)
    return BeamPowers(chosen, waterfall, run, np.concatenate(errors), np.concatenate(unturned))


def _piece(name: str, channels: np.ndarray, first: int, count: int) -> np.ndarray:
    piece = np.asarray(channels[first : first + count], np.complex128)
    if not (finite := np.isfinite(piece).all(axis=(1, 2))).all():
        raise InputError(f"{name} hold NaN or infinity, first in burst {first + finite.argmin()}")
    return piece
