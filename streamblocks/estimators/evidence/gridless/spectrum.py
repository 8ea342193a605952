"""Where one more path would explain the most."""

import math
from typing import Any

import numpy as np

from streamblocks._jit.compilation import kernel, shared_step, step
from streamblocks._jit.lanes import (
    address,
    bits,
    lane_count,
    largest,
    load,
    lowest_bit,
    maximum,
    shifted,
    store,
    zeros,
)
from streamblocks.estimators.evidence.gridless.fitting import split
from streamblocks.estimators.evidence.gridless.tables import (
    HALF_BEAMS,
    TILE,
    WEIGHTS,
    Tables,
)
from streamblocks.estimators.evidence.steering import OVERSAMPLING


@kernel
def residual_spectrum(tables: Tables, residual: np.ndarray) -> np.ndarray:
    """|b^H residual|^2 / |b|^2: row 0 at the half beams, and row 1 interpolated between them."""
    half_beams, points = tables[HALF_BEAMS], tables[WEIGHTS].shape[1]
    spectrum, products = np.zeros((2, points), np.float32), np.zeros((2, points + 3), np.float32)
    column = np.empty((2, residual.shape[2]), np.float32)
    sums, weights, parts = address(spectrum), address(tables[WEIGHTS]), address(products)
    for m in range(len(residual)):
        for n in range(residual.shape[2]):
            column[0, n], column[1, n] = residual[m, 0, n], residual[m, 1, n]
        _correlate(half_beams, column, products)
        for g in range(0, points, lane_count(sums)):
            on = between = zeros(sums)
            for at in (g, g + points + 3):
                left, right = load(parts, at + 1), load(parts, at + 2)
                middle = (left + right) * 0.59 - (load(parts, at) + load(parts, at + 3)) * 0.095
                on, between = on + left * left, between + middle * middle
            store(sums, g, load(sums, g) + on * load(weights, g))
            store(sums, points + g, load(sums, points + g) + between * load(weights, points + g))
    return spectrum


@step
def _correlate(half_beams: np.ndarray, column: np.ndarray, products: np.ndarray) -> None:
    """b^H column at every half beam, four registers at a time."""
    tiles, length = half_beams.shape[:2]
    table, real = address(half_beams), address(products)
    imag, lanes = shifted(real, products.shape[1]), lane_count(table)
    for g in range(0, tiles * TILE, 4 * lanes):
        r0 = r1 = r2 = r3 = i0 = i1 = i2 = i3 = zeros(table)
        for n in range(length):
            row, a, b = (
                shifted(table, (g // TILE * length + n) * 2 * TILE + g % TILE),
                column[0, n],
                column[1, n],
            )
            r0, i0 = _add_product(r0, i0, row, 0, a, b)
            r1, i1 = _add_product(r1, i1, row, lanes, a, b)
            r2, i2 = _add_product(r2, i2, row, 2 * lanes, a, b)
            r3, i3 = _add_product(r3, i3, row, 3 * lanes, a, b)
        for index, (x, y) in enumerate(((r0, i0), (r1, i1), (r2, i2), (r3, i3))):
            store(real, g + index * lanes, x)
            store(imag, g + index * lanes, y)


@step
def _add_product(real: Any, imag: Any, row: Any, at: int, a: float, b: float) -> tuple[Any, Any]:
    x, y = load(row, at), load(row, TILE + at)
    return real + x * a + y * b, imag + x * b - y * a


@kernel
def burst_spectrum(tables: Tables, burst: np.ndarray) -> np.ndarray:
    """How much of the burst one path explains at each angle, as `residual_spectrum` lays it out."""
    return residual_spectrum(tables, split(tables, burst))


@shared_step
def highest_peak(spectrum: np.ndarray, angles: np.ndarray, antennas: int) -> tuple[float, float]:
    """Its angle and its height, once the flanks of the paths at `angles` have been raised in place."""
    points = OVERSAMPLING * antennas
    for k in range(len(angles)):
        below = math.floor(angles[k] * OVERSAMPLING)
        for g in range(below - 2, below + 4):
            # Only the share 1 - sinc^2 of a neighbouring path is new; this is close to it.
            distance = g / OVERSAMPLING - angles[k]
            spectrum[g % 2, g % points // 2] /= min(max(2.5 * distance * distance, 0.3), 1.0)
    values = address(spectrum)
    lanes, highest = lane_count(values), zeros(values)
    for g in range(0, spectrum.size, lanes):
        highest = maximum(highest, load(values, g))
    height, at = largest(highest), 0
    for g in range(0, spectrum.size, lanes):
        found = bits(load(values, g) >= height)
        if found:
            at = g + lowest_bit(found)
            break
    best = 2 * (at % spectrum.shape[1]) + at // spectrum.shape[1]
    before, after = (best - 1) % points, (best + 1) % points
    left, right = spectrum[before % 2, before // 2], spectrum[after % 2, after // 2]
    return (best + 0.5 * (right - left) / (2 * height - left - right + 1e-30)) / OVERSAMPLING, height
