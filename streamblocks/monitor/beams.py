"""One burst's channels as the page draws them: a level in dB for each transmit beam."""

from __future__ import annotations

from typing import Any

import numpy as np

from streamblocks.frame import Frame
from streamblocks.phy import channel_to_beamspace

FLOOR_DB = -60
MAX_COLUMNS = 512


def beam_levels(estimate: Frame, truth: Frame | None) -> dict[str, Any]:
    """Power summed over receive beams, relative to the truth's strongest beam, or else the estimate's.

    Where there are more beams than columns, each column shows the strongest of `step` beams.
    `error` is this burst's |H - H_est|^2 / |H|^2.
    """
    with np.errstate(all="ignore"):  # a frame may hold zeros, NaN or infinity
        estimated = _in_beamspace(estimate)
        true = None if truth is None else _in_beamspace(truth)
        if true is not None and true.shape != estimated.shape:
            true = None
        beams = estimated.shape[1]
        step = -(-beams // MAX_COLUMNS)
        reference = _power(estimated if true is None else true)

        def levels(power: np.ndarray) -> list[float]:
            columns = np.maximum.reduceat(power, np.arange(0, beams, step))
            decibels = 10 * np.log10(columns / np.fmax.reduce(reference))
            return np.fmax(decibels, FLOOR_DB).round(1).tolist()

        return {
            "shape": estimated.shape,
            "step": step,
            "estimate": levels(_power(estimated)),
            "truth": None if true is None else levels(reference),
            "error": None if true is None else float(_power(estimated - true).sum() / reference.sum()),
        }


def _in_beamspace(frame: Frame) -> np.ndarray:
    channel = frame.data.astype(np.complex128).reshape(-1, frame.data.shape[-1])
    return channel_to_beamspace(channel) if frame.kind == "channel" else channel


def _power(channel: np.ndarray) -> np.ndarray:
    return (channel.real**2 + channel.imag**2).sum(axis=0)
