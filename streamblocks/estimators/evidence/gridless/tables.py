"""The responses of `Steering`, laid out for the kernels: real and imaginary parts apart, and padded."""

from functools import cache

import numpy as np

from streamblocks.estimators.evidence.steering import OVERSAMPLING, Steering
from streamblocks.estimators.sparse.tables import aligned_zeros

Tables = tuple[np.ndarray, ...]
QUARTER_BEAMS, INTERPOLATOR, HALF_BEAMS, WEIGHTS, CIRCLE = range(5)

TAPS, _DEGREE = 10, 9
TILE = 64  # four of the widest registers of single-precision numbers
_DOUBLES = 8  # in the widest register


def build_tables(steering: Steering) -> Tables:
    """A plain tuple, since numba takes that quickest.

    QUARTER_BEAMS: (4 Nt + TAPS, 2, padded L). Row i is b at quarter beam i + 1 - TAPS / 2
    INTERPOLATOR:  (degree + 1, padded TAPS). Each tap's weight as a polynomial in the offset from the middle
    HALF_BEAMS:    (tiles, L, 2, TILE) in single precision. Entry j of all tiles is b at half beam j - 1
    WEIGHTS:       (2, tiles TILE). 1 / |b|^2 at the half beams and between them, then zeros
    CIRCLE:        (2, Nt). The cosine and sine of pi n / Nt
    """
    responses, length, antennas = steering.responses, steering.pilot_length, steering.antennas
    parts = np.stack([responses.real, responses.imag], axis=1)
    quarter_beams = aligned_zeros((len(parts) + TAPS, 2, -(-length // _DOUBLES) * _DOUBLES), np.dtype(float))
    quarter_beams[..., :length] = parts.take(np.arange(len(quarter_beams)) + 1 - TAPS // 2, 0, mode="wrap")

    tiles = -(-(2 * antennas + 3) // TILE)
    half_beams = aligned_zeros((tiles, length, 2, TILE), np.dtype(np.float32))
    wrapped = parts[::2].take(np.arange(tiles * TILE) - 1, 0, mode="wrap")
    half_beams[:] = wrapped.reshape(tiles, TILE, 2, length).transpose(0, 3, 2, 1)

    weights = np.zeros((2, tiles * TILE), np.float32)
    # The floor keeps the search away from angles that the pilots do not light.
    weights[:, : 2 * antennas] = 1 / np.maximum(np.square(parts).sum(axis=(1, 2)), 1e-3).reshape(-1, 2).T
    phase = np.pi * np.arange(antennas) / antennas
    return quarter_beams, _interpolator(), half_beams, weights, np.stack([np.cos(phase), np.sin(phase)])


@cache
def _interpolator() -> np.ndarray:
    """Least-squares taps for the band that b occupies."""
    band = np.cos(np.linspace(0, np.pi, 64)) * np.pi / OVERSAMPLING
    offsets = np.cos(np.linspace(0, np.pi, 32)) / 2
    positions = np.arange(TAPS) - (TAPS - 1) / 2
    taps = np.linalg.lstsq(np.exp(1j * np.outer(band, positions)), np.exp(1j * np.outer(band, offsets)))[0]
    polynomials = np.zeros((_DEGREE + 1, 2 * _DOUBLES))
    polynomials[:, :TAPS] = np.polyfit(offsets, taps.real.T, _DEGREE)
    return polynomials
