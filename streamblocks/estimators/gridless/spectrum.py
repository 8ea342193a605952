"""Where one more path would explain the most."""

import numpy as np

from streamblocks.estimators.compilation import kernel
from streamblocks.estimators.evidence.steering import OVERSAMPLING
from streamblocks.estimators.gridless.fitting import Tables, split


@kernel
def residual_spectrum(tables: Tables, residual: np.ndarray) -> np.ndarray:
    """|b^H residual|^2 / |b|^2 at every quarter of a beam: products at half beams, interpolated between."""
    half_beams, weights = tables[2], tables[3]
    length, _, points = half_beams.shape
    spectrum = np.zeros(2 * points, np.float32)
    sums = np.empty((2, points + 3), np.float32)
    for m in range(len(residual)):
        real, imag = sums[0, 1:], sums[1, 1:]
        for g in range(points):
            real[g] = imag[g] = 0
        for n in range(0, length, 2):
            other = min(n + 1, length - 1)
            a, b = np.float32(residual[m, 0, n]), np.float32(residual[m, 1, n])
            c = np.float32(residual[m, 0, other] * (other - n))
            d = np.float32(residual[m, 1, other] * (other - n))
            x, y, u, v = half_beams[n, 0], half_beams[n, 1], half_beams[other, 0], half_beams[other, 1]
            for g in range(points):
                xg, yg, ug, vg = x[g], y[g], u[g], v[g]
                real[g] += a * xg + b * yg + c * ug + d * vg
                imag[g] += b * xg - a * yg + d * ug - c * vg
        for part in range(2):
            ring = sums[part]
            ring[0], ring[points + 1], ring[points + 2] = ring[points], ring[1], ring[2]
            for g in range(points):
                left, right = ring[g + 1], ring[g + 2]
                between = np.float32(0.59) * (left + right) - np.float32(0.095) * (ring[g] + ring[g + 3])
                spectrum[2 * g] += left * left * weights[2 * g]
                spectrum[2 * g + 1] += between * between * weights[2 * g + 1]
    return spectrum


@kernel
def burst_spectrum(tables: Tables, burst: np.ndarray) -> np.ndarray:
    """How much of the burst one path explains, at every quarter of a beam."""
    return residual_spectrum(tables, split(burst))


@kernel
def highest_peak(spectrum: np.ndarray) -> float:
    """The angle of the highest peak."""
    points, best, height = len(spectrum), 0, spectrum[0]
    for g in range(points):
        if spectrum[g] > height:
            best, height = g, spectrum[g]
    left, middle, right = spectrum[best - 1], spectrum[best], spectrum[(best + 1) % points]
    offset = 0.5 * (right - left) / (2 * middle - left - right + 1e-30)
    return (best + offset) / OVERSAMPLING
