"""The part of a stream that the receiver still needs, and its symbols' spectra."""

from functools import lru_cache

import numpy as np
import scipy

from streamblocks.phy.antennas.geometry import phasors_of_turns


class SampleBuffer:
    """Holds the samples from index `start` to before `end`."""

    def __init__(self, antennas: int) -> None:
        self._store = np.empty((antennas, 0), np.complex64)
        self._base = self.start = self.end = 0

    def append(self, samples: np.ndarray) -> None:
        count = samples.shape[1]
        if self.end + count - self._base > self._store.shape[1]:
            held = self.between(self.start, self.end)
            needed = held.shape[1] + count
            if 1.5 * needed > self._store.shape[1]:
                self._store = np.empty((len(held), 2 * needed), np.complex64)
            self._store[:, : held.shape[1]], self._base = held, self.start
        self.end += count
        self.between(self.end - count, self.end)[:] = samples

    def forget_before(self, index: int) -> None:
        self.start = min(max(self.start, index), self.end)

    def between(self, start: int, end: int) -> np.ndarray:
        return self._store[:, start - self._base : end - self._base]

    def windows(self, starts: np.ndarray, length: int) -> np.ndarray:
        return cut_windows(self.between(self.start, self.end), starts - self.start, length)


def cut_windows(samples: np.ndarray, starts: np.ndarray, length: int) -> np.ndarray:
    """A copy (antennas, windows, length), with zeros for what lies outside."""
    windows = np.empty((len(samples), len(starts), length), np.complex64)
    for index, start in enumerate(starts.tolist()):
        first, end = max(start, 0), min(start + length, samples.shape[1])
        if end - first < length:
            windows[:, index] = 0
        if first < end:
            windows[:, index, first - start : end - start] = samples[:, first:end]
    return windows


def spectra(windows: np.ndarray, carrier_offset: float) -> np.ndarray:
    """The unitary FFT along the last axis, with an offset in subcarriers undone from each window's start."""
    return scipy.fft.fft(windows * _ramp(windows.shape[-1], carrier_offset), norm="ortho", overwrite_x=True)


@lru_cache(maxsize=32)
def _ramp(size: int, carrier_offset: float) -> np.ndarray:
    return phasors_of_turns(np.arange(size) * (-carrier_offset / size), np.complex64)
