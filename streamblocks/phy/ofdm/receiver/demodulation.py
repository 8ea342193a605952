"""OFDM demodulation of one burst: derotation, FFTs, and the unscrambled pilots.

An FFT that begins d samples early turns subcarrier k by exp(-2j pi k d / N). So each begins on a whole sample
within the prefix, and a phase ramp then moves it to the exact timing.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from streamblocks.phy.antennas.geometry import phasors_of_turns
from streamblocks.phy.ofdm.receiver.bursts import PilotLayout, ScheduledBurst
from streamblocks.phy.ofdm.receiver.carrier_tracking import CarrierTracker
from streamblocks.phy.ofdm.receiver.sample_buffer import SampleBuffer, spectra
from streamblocks.phy.ofdm.signal import OfdmSignal


class Demodulated(NamedTuple):
    """Unscrambled `pilots` (antennas, L), from FFTs that began at `windows` with this `offset` undone."""

    signal: OfdmSignal
    shape: PilotLayout
    pilots: np.ndarray
    windows: np.ndarray
    offset: float

    def cycles(self, carrier: CarrierTracker) -> np.ndarray:
        """By how much the carrier still turns each symbol: at its middle, less what has been undone."""
        return carrier.cycles(self.windows / self.signal.fft_size + 0.5) - self.offset / 2

    def aligned(self, bodies: np.ndarray, carrier: CarrierTracker) -> np.ndarray:
        """As if the FFTs had begun at these times, just after the prefixes, and with no carrier offset."""
        size, row = self.signal.fft_size, self.shape.row
        slopes = (bodies - self.windows) / size
        lowest = slopes * int(self.signal.frequencies[0]) - self.cycles(carrier)
        turns = slopes.take(row) * self.shape.pattern.subcarriers + lowest.take(row)
        return self.pilots * phasors_of_turns(turns, np.complex64)


def demodulate(
    buffer: SampleBuffer,
    signal: OfdmSignal,
    burst: ScheduledBurst,
    bodies: np.ndarray,
    isi_free: float,
    offset: float,
) -> Demodulated:
    """Each FFT begins midway in the last `isi_free` samples of its prefix, which no other symbol reaches."""
    offset = round(offset, 4)  # so that the ramp which undoes it can be kept
    windows = np.rint(bodies - isi_free / 2).astype(np.int64)
    symbols = spectra(buffer.windows(windows, signal.fft_size), offset)
    cells = _cells(burst.shape, signal.fft_size, int(signal.frequencies[0]))
    pilots = symbols.reshape(len(symbols), -1).take(cells, axis=1) * burst.unscrambling
    return Demodulated(signal, burst.shape, pilots, windows, offset)


@lru_cache(maxsize=256)
def _cells(shape: PilotLayout, size: int, lowest: int) -> np.ndarray:
    return shape.row * size + (shape.pattern.subcarriers + lowest) % size
