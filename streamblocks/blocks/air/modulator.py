"""Turns blocks of symbols into frames of samples, with the tags that mark them for GNU Radio and SigMF."""

import math
from typing import Any

import numpy as np

from streamblocks._checks import positive_number
from streamblocks.errors import InputError
from streamblocks.formats.packing import MAX_FRAME_BYTES
from streamblocks.phy.air import BurstLayout
from streamblocks.phy.air.pulse import pulse_shaper

# complex64 spans 1e-38 to 3e38. This leaves room for the overshoot of pulses.
_WEAKEST_PEAK, _STRONGEST_PEAK = 1e-37, 1e37


class Modulator:
    """With pulses, a frame's first symbol peaks half a pulse in, and its last ones reach into the next."""

    def __init__(self, layout: BurstLayout) -> None:
        self._layout = layout
        self._sampling = layout.samples_per_symbol or 1
        self._shaper = pulse_shaper(self._sampling, layout.rolloff) if layout.is_shaped else None
        self._sample_rate = layout.symbol_rate and layout.symbol_rate * self._sampling

    def shaped(self, seq: int, symbols: np.ndarray) -> np.ndarray:
        """The samples of block `seq`, from its symbols (rows, block length)."""
        if self._shaper is None:
            return symbols
        if self._shaper.next_input != (first := seq * self._layout.block_length):
            self._shaper.restart(first)
        return self._shaper.push(symbols)

    def tail(self, rows: int) -> np.ndarray | None:
        """After the last block: the end of its pulses, if its silent part was too short to hold them."""
        silence = self._layout.block_length - self._layout.burst_length
        return self._shaper.flush(rows) if self._shaper and silence < 2 * self._shaper.delay else None

    def first_sample(self, seq: int) -> int:
        symbol = seq * self._layout.block_length
        return math.ceil(symbol * self._shaper.ratio) if self._shaper else symbol

    def tags(self, seq: int) -> dict[str, Any]:
        """The first call also gives the sample rate, if it is known."""
        first, delay = self.first_sample(seq), self._shaper.delay if self._shaper else 0
        length = math.ceil(self._layout.burst_length * self._sampling)
        peak = round((seq * self._layout.block_length + delay) * self._sampling)
        stream = [{"offset": min(peak, self.first_sample(seq + 1) - 1), "key": "burst", "value": length}]
        if self._sample_rate:
            stream.insert(0, {"offset": first, "key": "rx_rate", "value": float(self._sample_rate)})
            self._sample_rate = None
        return {"first_sample": first, "stream": stream}


def frame_length(layout: BurstLayout, rows: int = 1) -> int | None:
    """For a port: the samples of a block, or None if they vary. Refuses blocks that no frame can hold."""
    samples = layout.block_length * (layout.samples_per_symbol or 1)
    if layout.is_shaped and rows * samples * np.dtype(np.complex64).itemsize > MAX_FRAME_BYTES:
        raise InputError(
            f"{rows} streams of {samples:.0f} samples a block are over {MAX_FRAME_BYTES // 2**20} MiB: "
            "use fewer samples per symbol, or a shorter block"
        )
    return None if layout.is_shaped else layout.block_length


def checked_gain(gain: float, peak: float) -> float:
    """Refuses a gain that takes a signal with this `peak` magnitude out of the range of complex64."""
    level = positive_number("gain", gain) * float(peak)
    if not _WEAKEST_PEAK < level < _STRONGEST_PEAK:
        raise InputError(
            f"a gain of {gain:g} gives samples of {level:.2g}, but single precision holds only peaks from "
            f"{_WEAKEST_PEAK:g} to {_STRONGEST_PEAK:g}"
        )
    return float(gain)
