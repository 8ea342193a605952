"""The DFT between the pilots' subcarriers and an oversampled grid of delays, by zero-padded FFT."""

from __future__ import annotations

import math

import numpy as np
from scipy import fft

from streamblocks.phy.subcarriers import DelayWindow, comb_of


class DelayGrid:
    """Delays across the window, `oversampling` to each that the pilots resolve. Phases count from `first`.

    subcarriers: (M,), in any order and with repeats; or (groups, M), each with its own `first`
    resolution:  in taps
    """

    def __init__(
        self, subcarriers: np.ndarray, band: int, window: DelayWindow, oversampling: int = 2
    ) -> None:
        rows = np.atleast_2d(subcarriers)
        self.first, self.band = rows.min(axis=1), band
        step, self._comb_index = comb_of(rows - self.first[:, np.newaxis])
        self._span = int(self._comb_index.max()) + 1
        self._size = fft.next_fast_len(oversampling * self._span, real=True) if step else 1
        self.spacing = band / (max(step, 1) * self._size)
        self.resolution = band / (max(step, 1) * self._span)
        lowest = math.ceil(window.start / self.spacing)
        self._cells = lowest + np.arange(min(max(round(window.width / self.spacing), 1), self._size))
        self.delays = self._cells * self.spacing
        self._whole = max(step, 1) * self._size
        self._band_bins = (np.arange(band) - self.first[:, np.newaxis]) % self._whole
        self._sums = [_Sums(comb_index) for comb_index in self._comb_index]

    def __len__(self) -> int:
        return len(self.delays)

    def correlate(self, values: np.ndarray, group: int = 0) -> np.ndarray:
        """(..., delays): the sum over pilots of values (..., M) times exp(2j pi (k - first) delay / band)."""
        return self._spectrum(values, group).take(self._cells, axis=-1, mode="wrap")

    def power(self, values: np.ndarray, group: int = 0) -> np.ndarray:
        """(delays,): |correlate|^2, summed over all other axes."""
        parts = self._spectrum(values, group).reshape(-1, self._size).view(values.real.dtype)
        squares = np.einsum("ij,ij->j", parts, parts)
        return (squares[::2] + squares[1::2]).take(self._cells, mode="wrap").astype(float)

    def at_pilots(self, gains: np.ndarray, group: int = 0) -> np.ndarray:
        """(..., M): the adjoint of `correlate`, which is the channel that gains (..., delays) give."""
        padded = np.zeros((*gains.shape[:-1], self._size), gains.dtype)
        padded[..., self._cells] = gains
        return fft.fft(padded, overwrite_x=True).take(self._comb_index[group], axis=-1)

    def across_band(self, gains: np.ndarray, group: int = 0) -> np.ndarray:
        """(..., band): that channel on every subcarrier."""
        padded = np.zeros((*gains.shape[:-1], self._whole), gains.dtype)
        padded[..., self._cells] = gains
        return fft.fft(padded, overwrite_x=True).take(self._band_bins[group], axis=-1)

    def _spectrum(self, values: np.ndarray, group: int) -> np.ndarray:
        padded = np.zeros((*values.shape[:-1], self._size), values.dtype)
        self._sums[group].write(values, padded)
        return fft.ifft(padded, norm="forward", overwrite_x=True)


class _Sums:
    """Adds up the pilots that share a subcarrier of the comb."""

    def __init__(self, comb_index: np.ndarray) -> None:
        self._comb_index, self._is_plain = comb_index, np.array_equal(comb_index, np.arange(len(comb_index)))
        self._order = np.argsort(comb_index, kind="stable")
        self._distinct, self._starts = np.unique(comb_index[self._order], return_index=True)

    def write(self, values: np.ndarray, out: np.ndarray) -> None:
        if self._is_plain:
            out[..., : len(self._comb_index)] = values
        elif len(self._distinct) == len(self._comb_index):
            out[..., self._comb_index] = values
        else:
            out[..., self._distinct] = np.add.reduceat(values[..., self._order], self._starts, axis=-1)
