"""Blind estimators of a direct-conversion receiver's DC offset and IQ imbalance, for any waveform.

DC is the stream's weighted mean. The imbalance follows from the circularity of radio signals, E[z^2] = 0
(Anttila, Valkama and Renfors, 2008). Each is measured in windows (antennas, WINDOW) and averaged by a scalar
Kalman filter. An estimate that cannot be told from zero is exactly zero, so a sound stream stays untouched.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from streamblocks.phy.receiver.samples import power

WINDOW = 4096

_GROWTH, _LONGEST_GAP = 8, 2**20  # the gap between two windows is an eighth of the stream so far, up to this
_DC_SEGMENT, _IMAGE_SEGMENT = 64, 128  # samples; a window's segments are weighted, and give its variance
_SIGNIFICANCE = 20.0  # in variances: a value counts from 4.5 deviations on
_INNOVATION_GATE = 25.0  # in variances: a change of 5 deviations restarts the mean
_FORGETTING = 1.1  # the growth of a mean's variance with each window: a memory of about 10
_ROUNDING = 1e-12  # of the power, in single precision
_TINY = 1e-300


class FrontEnd(NamedTuple):
    """What the blocks before a synchroniser have done to the stream, or seen in it."""

    dc: np.ndarray  # taken out of each antenna's samples
    image: np.ndarray  # likewise: the b in x = z + b conj(z)
    clipped: float  # share of the loud samples
    ratio: float  # of resampling: samples now for each sample of the input


class Windows:
    """Cuts a stream into windows, and passes on few enough that looking at them costs little."""

    def __init__(self) -> None:
        self._pieces: list[np.ndarray] = []
        self._missing, self._skip, self._passed = WINDOW, 0, 0

    def add(self, samples: np.ndarray) -> Iterator[np.ndarray]:
        """The windows that these samples complete. One that is no signal at all is left out."""
        while self._skip < samples.shape[1]:
            piece, samples = np.split(samples[:, self._skip :], [self._missing], axis=1)
            self._pieces.append(piece.copy())
            self._missing, self._skip = self._missing - piece.shape[1], 0
            if not self._missing:
                window, self._pieces = np.concatenate(self._pieces, axis=1), []
                self._missing, self._skip = WINDOW, min(self._passed // _GROWTH, _LONGEST_GAP)
                self._passed += WINDOW + self._skip
                if np.isfinite(np.vdot(window, window)):
                    yield window.astype(np.complex128)
        self._skip -= samples.shape[1]


class _RunningMean:
    """A running mean of one complex number an antenna, in which each window counts by its precision."""

    def __init__(self, antennas: int) -> None:
        self.value = np.zeros(antennas, complex)
        self._mean, self._variance = self.value.copy(), np.full(antennas, np.inf)

    def _average_in(self, values: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """From the segments of a window, (antennas, segments). Says for which antennas it is significant."""
        weights = weights / weights.sum(axis=1, keepdims=True)
        mean = (weights * values).sum(axis=1)
        # The floor is for a window in which one segment has all the weight, and so shows no scatter.
        spread = power(values - mean[:, np.newaxis]) + power(mean)[:, np.newaxis] * weights
        variance = (weights**2 * spread).sum(axis=1) + _TINY
        total = _FORGETTING * self._variance + variance
        share = np.where(power(mean - self._mean) < _INNOVATION_GATE * total, 1 - variance / total, 1.0)
        self._mean += share * (mean - self._mean)
        self._variance = np.where(share > 0, share * variance, self._variance)
        return power(self._mean) > _SIGNIFICANCE * self._variance


class DcEstimator(_RunningMean):
    """Quiet stretches count most, since a signal may have a mean of its own."""

    def update(self, window: np.ndarray) -> None:
        segments = window.reshape(len(window), -1, _DC_SEGMENT)
        means = segments.mean(axis=2)
        powers = np.vecdot(segments, segments).real / segments.shape[2]
        rounding = _ROUNDING * powers.mean(axis=1) + _TINY
        variances = np.maximum(powers - power(means), rounding[:, np.newaxis])
        significant = self._average_in(means, variances.min(axis=1, keepdims=True) / variances)
        self.value = np.where(significant & (power(self._mean) > rounding), self._mean, 0)


class ImageEstimator(_RunningMean):
    """The b in x = z + b conj(z), from E[x^2] / E[|x|^2] = 2 b / (1 + |b|^2).

    That holds if z favours no phase. Real symbols do, and so does a burst that repeats on a still channel.
    So the measure must be as small as a radio's, and the same in quiet stretches as in loud ones.
    """

    _LEAST, _MOST = 0.03, 0.4  # of that ratio: images of -36 and -14 dB
    _REAL = 0.6  # its mean square in short segments, above which the symbols are taken to be real

    def __init__(self, antennas: int) -> None:
        super().__init__(antennas)
        self._level_mean = np.zeros(antennas, complex)  # in which all segments count alike
        self._mean_square, self._windows = np.zeros(antennas), 0

    def update(self, window: np.ndarray) -> None:
        segments = window.reshape(len(window), -1, _IMAGE_SEGMENT)
        segments = segments - segments.mean(axis=2, keepdims=True)
        powers = np.vecdot(segments, segments).real + _TINY
        ratios = np.vecdot(segments.conj(), segments) / powers
        significant = self._average_in(ratios, powers)
        self._windows += 1
        pace = max(1 / self._windows, 1 - 1 / _FORGETTING)
        self._level_mean += pace * (ratios.mean(axis=1) - self._level_mean)
        self._mean_square += pace * (np.average(power(ratios), axis=1, weights=powers) - self._mean_square)
        size = np.abs(self._mean)
        significant &= (size > self._LEAST) & (size < self._MOST) & (self._mean_square < self._REAL)
        significant &= np.abs(self._level_mean - self._mean) < size / 2
        self.value = np.where(significant, self._mean / (1 + np.sqrt(np.maximum(1 - size**2, 0))), 0)
