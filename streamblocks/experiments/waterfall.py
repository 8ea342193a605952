"""Boils a stream of estimates down to what a figure can show, a piece at a time."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from streamblocks.experiments.alignment import Alignment, pieces
from streamblocks.phy import AntennaArray
from streamblocks.phy.beam_layout import centred_beams

MAX_ROWS, MAX_COLUMNS = 300, 256  # about the pixels of a panel


@dataclass(frozen=True)
class BeamPowers:
    """Powers are summed over receive antennas and polarisations. Keys: "estimate", "truth" and "error".

    burst:      of one burst, (rows, columns) of beams, with one row unless the array is a panel
    waterfall:  (runs of bursts, runs of beams): the mean over the bursts, of the strongest beam in the run
    run:        bursts in a row of the waterfall
    """

    burst: dict[str, np.ndarray]
    waterfall: dict[str, np.ndarray]
    run: int


def run_length(count: int) -> int:
    """How many bursts share a row or a point, so that all of them fit."""
    return -(-count // MAX_ROWS)


def measure_beams(
    estimates: np.ndarray,
    truth: np.ndarray | None,
    array: AntennaArray,
    burst: int,
    alignment: Alignment | None = None,
) -> BeamPowers:
    """From antenna-domain channels (bursts, Nr, Nt, band), which may be larger than memory."""
    geometry, count = array.geometry, len(estimates)
    beams = geometry.lines.reshape(geometry.polarisations, 1, -1)
    if geometry.is_periodic and array.has_geometry:
        beams = centred_beams(geometry)
    run = run_length(count)
    columns = np.arange(0, beams[0].size, -(-beams[0].size // MAX_COLUMNS))
    chosen: dict[str, np.ndarray] = {}
    sums: dict[str, np.ndarray] = {}
    first, true_pieces = 0, None if truth is None else pieces("the true channels", truth)
    for estimated in pieces("the estimates", estimates):
        channels = {"estimate": alignment.apply(estimated, first) if alignment else estimated}
        if true_pieces:
            channels["truth"] = next(true_pieces)
            channels["error"] = channels["estimate"] - channels["truth"]
        for name, channel in channels.items():
            power = (np.abs(array.to_beams(channel.mT)) ** 2).sum(axis=(1, 2))[:, beams].sum(axis=1)
            if first <= burst < first + len(power):
                chosen[name] = power[burst - first]
            total = sums.setdefault(name, np.zeros((-(-count // run), len(columns))))
            strongest = np.maximum.reduceat(power.reshape(len(power), -1), columns, axis=1)
            np.add.at(total, (first + np.arange(len(power))) // run, strongest)
        first += len(estimated)
    in_each_row = np.bincount(np.arange(count) // run)[:, np.newaxis]
    waterfall = {name: total / in_each_row for name, total in sums.items()}
    return BeamPowers(chosen, waterfall, run)
