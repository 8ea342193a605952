"""Where one more path would explain the most."""

import math
from typing import Any

import numpy as np

from streamblocks._jit.compilation import routine, shared_step, step
from streamblocks._jit.lanes import (
    add_pair_products,
    address,
    bits,
    from_integers,
    lane_count,
    largest,
    load,
    lowest_bit,
    maximum,
    rounded,
    shifted,
    store,
    zeros,
)
from streamblocks.estimators.models.algebra import dot
from streamblocks.estimators.models.paths.compiled.tables import OVERSAMPLING, TILE, Scan

_SHORT_NORM = 32_000.0  # a column of this norm fits int16
_LEAST_NEW = 0.3
_PEAK_SLOTS = 2  # on each side
_NEAR_TAP, _FAR_TAP = 0.59, -0.095  # interpolate midway between half beams


@routine
def residual_spectrum(scan: Scan, residual: np.ndarray) -> np.ndarray:
    """|b^H residual|^2 / |b|^2, summed over columns and polarisations, at the points of `scan.angles`.

    It only picks where to start, so a table of 8 bits is enough, and that stays in the cache.
    """
    slots = scan.weights.shape[2]
    spectrum, products = np.empty((2, slots), np.float32), np.empty((2, slots + TILE), np.float32)
    factors = np.empty((residual.shape[2], 2), np.int32)
    for g in range(0, spectrum.size, lane_count(address(spectrum))):
        store(address(spectrum), g, 0.0)
    store(address(products), slots, 0.0)
    store(address(products), 2 * slots + TILE, 0.0)
    for m in range(len(residual)):
        unit = math.sqrt(dot(residual, m, residual, m).real + 1e-200) / _SHORT_NORM
        for n in range(len(factors)):
            real, imag = int(residual[m, 0, n] / unit), int(residual[m, 1, n] / unit)
            factors[n, 0], factors[n, 1] = real & 0xFFFF | imag << 16, imag & 0xFFFF | -real << 16
        for p in range(len(scan.responses)):
            _correlate(scan.responses[p], factors, unit, products)
            _add_powers(products, scan.weights[p], spectrum)
    return spectrum


@step
def _correlate(half_beams: np.ndarray, factors: np.ndarray, unit: float, products: np.ndarray) -> None:
    """b^H column at every half beam, four registers at a time. `factors` give its real and imaginary part."""
    tiles, length, _ = half_beams.shape
    table, real = address(half_beams), address(products)
    imag, lanes = shifted(real, products.shape[1]), lane_count(real)
    for g in range(0, tiles * TILE, 4 * lanes):
        r0 = r1 = r2 = r3 = i0 = i1 = i2 = i3 = zeros(real)
        row, pair = shifted(table, g // TILE * length * TILE + g % TILE), address(factors)
        for _ in range(length):
            r0, i0 = _add_product(r0, i0, row, pair)
            r1, i1 = _add_product(r1, i1, shifted(row, lanes), pair)
            r2, i2 = _add_product(r2, i2, shifted(row, 2 * lanes), pair)
            r3, i3 = _add_product(r3, i3, shifted(row, 3 * lanes), pair)
            row, pair = shifted(row, TILE), shifted(pair, 2)
        for index, (x, y) in enumerate(((r0, i0), (r1, i1), (r2, i2), (r3, i3))):
            store(real, g + index * lanes, from_integers(x) * unit)
            store(imag, g + index * lanes, from_integers(y) * unit)


@step
def _add_product(real: Any, imag: Any, responses: Any, factors: Any) -> tuple[Any, Any]:
    return add_pair_products(real, responses, factors[0]), add_pair_products(imag, responses, factors[1])


@step
def _add_powers(products: np.ndarray, weights: np.ndarray, spectrum: np.ndarray) -> None:
    sums, scales, parts, slots = address(spectrum), address(weights), address(products), spectrum.shape[1]
    for g in range(0, slots, lane_count(sums)):
        on = between = zeros(sums)
        for at in (g, g + products.shape[1]):
            left, right = load(parts, at + 1), load(parts, at + 2)
            middle = (left + right) * _NEAR_TAP + (load(parts, at) + load(parts, at + 3)) * _FAR_TAP
            on, between = on + left * left, between + middle * middle
        store(sums, g, load(sums, g) + on * load(scales, g))
        store(sums, slots + g, load(sums, slots + g) + between * load(scales, slots + g))


@shared_step
def raise_flanks(scan: Scan, periods: np.ndarray, angles: np.ndarray, spectrum: np.ndarray) -> None:
    """Only the share 1 - sinc^2 of a path beside one at `angles` is new, so the spectrum understates it."""
    values, points, size = address(spectrum), address(scan.angles), spectrum.size
    contending = _LEAST_NEW**2 * _highest(spectrum)  # a point between two paths is raised twice
    for g in range(0, size, lane_count(values)):
        for k in range(len(angles) if bits(load(values, g) >= contending) else 0):
            distance = zeros(values)
            for axis in range(len(periods)):
                offset = load(points, axis * size + g) - angles[k, axis]
                offset = offset - rounded(offset * (1 / periods[axis])) * periods[axis]
                distance = distance + offset * offset
            height, new_share = load(values, g), maximum(distance * 2.5, _LEAST_NEW)
            store(values, g, maximum(height / new_share, height))


@step
def _highest(spectrum: np.ndarray) -> float:
    values = address(spectrum)
    highest = zeros(values)
    for g in range(0, spectrum.size, lane_count(values)):
        highest = maximum(highest, load(values, g))
    return largest(highest)


@shared_step
def highest_peak(scan: Scan, spectrum: np.ndarray, angles: np.ndarray, row: int) -> float:
    """Its height. Its angles are put in that row, and it is cleared from the spectrum."""
    values, slots = address(spectrum), spectrum.shape[1]
    height, at = _highest(spectrum), 0
    for g in range(0, spectrum.size, lane_count(values)):
        found = bits(load(values, g) >= height)
        if found:
            at = g + lowest_bit(found)
            break
    between, slot = divmod(at, slots)
    for axis in range(angles.shape[1]):
        angles[row, axis] = scan.angles[axis, between, slot]
    left, right = spectrum[1 - between, slot + between - 1], spectrum[1 - between, slot + between]
    if left > 0 and right > 0:
        angles[row, -1] += 0.5 * (right - left) / (2 * height - left - right + 1e-30) / OVERSAMPLING
    for near in range(max(slot - _PEAK_SLOTS, 0), min(slot + _PEAK_SLOTS + 1, slots)):
        spectrum[0, near] = spectrum[1, near] = 0
    return height
