"""What the pilots make of a path at any angle, tabulated once for each S.

A path at spatial angle f is a(f)[n] = exp(2j pi f (n - Nt // 2)) / sqrt(Nt) on the antennas, and is heard
as b(f) = S fft(a(f)). Counting antennas from the middle makes b vary as slowly as it can with f, so a few
rows of a table give it at any angle to seven digits. Inside this package an angle is in beams: Nt f.
"""

from functools import cache

import numpy as np

OVERSAMPLING = 4
_TAPS, _DEGREE = 10, 9


class Steering:
    """Tables for one S, which is divided by `scale` so that |b|^2 is 1 on average.

    S:         the scaled matrix
    responses: (4 Nt, L) complex, b at every quarter of a beam
    tables:    what the kernels take, with real and imaginary parts apart so that loops vectorise
    """

    def __init__(self, S: np.ndarray) -> None:
        self.pilot_length, self.antennas = S.shape
        largest = np.abs(S).max()
        self.scale = float(largest * np.linalg.norm(S / largest) / self.antennas**0.5)
        self.S = S / self.scale
        points = OVERSAMPLING * self.antennas
        padded = np.zeros((points, self.pilot_length), complex)
        padded[np.arange(self.antennas) - self.antennas // 2] = np.fft.fft(self.S, norm="ortho").T
        self.responses = np.fft.ifft(padded, axis=0) * (points / self.antennas**0.5)

        parts = np.stack([self.responses.real, self.responses.imag], axis=1)
        half_beams = np.ascontiguousarray(parts[::2].transpose(2, 1, 0), np.float32)
        # The floor keeps the search away from angles that the pilots do not light.
        weights = (1 / np.maximum(np.square(parts).sum(axis=(1, 2)), 1e-3)).astype(np.float32)
        phase = np.pi * np.arange(self.antennas) / self.antennas
        self.tables = (parts, _interpolator(), half_beams, weights, np.stack([np.cos(phase), np.sin(phase)]))


@cache
def _interpolator() -> np.ndarray:
    """(taps, degree + 1): each tap's weight as a polynomial in the offset from the middle of the taps."""
    band = np.cos(np.linspace(0, np.pi, 64)) * np.pi / OVERSAMPLING
    offsets = np.cos(np.linspace(0, np.pi, 32)) / 2
    positions = np.arange(_TAPS) - (_TAPS - 1) / 2
    taps = np.linalg.lstsq(np.exp(1j * np.outer(band, positions)), np.exp(1j * np.outer(band, offsets)))[0]
    return np.ascontiguousarray(np.polyfit(offsets, taps.real.T, _DEGREE).T)
