"""The inner loops of sparse Bayesian learning: everything that goes through the burst's covariance.

`atoms` is a split array (even L, 2, width), whose columns are the responses at the active angles, each times
the root of its power; then, from a whole tile on, the burst's rows.
"""

import math
from typing import Any

import numpy as np

from streamblocks._jit.compilation import kernel, shared_step, step
from streamblocks._jit.lanes import address, lane_count, load, shifted, store, total, zeros
from streamblocks.estimators.models.algebra import factorise

NEGLIGIBLE = 1e-2  # of the noise variance: angles with less power are left out of the products
_REGISTERS = 4  # in a tile

SHOWN, EXPECTED = range(2)
"""Rows of a tally: the power that the data show at each angle, and that the profile expects them to."""


@kernel
def whiten(
    responses: np.ndarray, power: np.ndarray, noise_var: float, rows: np.ndarray
) -> tuple[np.ndarray, np.ndarray, float]:
    """With C = F F^H: F^-1 times the atoms and `rows`, the active angles, and ln det C.

    `responses` is (L, polarisations, angles). The columns go angle by angle, and the rows follow at once.
    """
    length, polarisations, points = responses.shape
    active, roots, count = np.empty(points, np.int64), np.empty(points), 0
    for g in range(points):
        if power[g] > NEGLIGIBLE * noise_var:
            active[count], roots[count] = g, math.sqrt(power[g])
            count += 1
    lanes = lane_count(address(roots))
    used, tile = count * polarisations, _REGISTERS * lanes
    atoms = np.empty((length + length % 2, 2, -(-(used + len(rows)) // tile) * tile))
    for n in range(0, atoms.size, lanes):
        store(address(atoms), n, 0.0)
    for n in range(length):
        for p in range(polarisations):
            for k in range(count):
                response, at = responses[n, p, active[k]], k * polarisations + p
                atoms[n, 0, at], atoms[n, 1, at] = response.real * roots[k], response.imag * roots[k]
    factor = np.empty((len(atoms), len(atoms)), np.complex128)
    _gram(atoms, used, factor)
    for n in range(len(factor)):
        factor[n, n] += noise_var
    factorise(factor)
    log_determinant = 0.0
    for n in range(length):
        log_determinant += 2 * math.log(factor[n, n].real)
        for m in range(len(rows)):
            atoms[n, 0, used + m], atoms[n, 1, used + m] = rows[m, n].real, rows[m, n].imag
    _substitute(factor, atoms)
    return atoms, active[:count], log_determinant


@shared_step
def _gram(atoms: np.ndarray, used: int, gram: np.ndarray) -> None:
    """The lower triangle of atoms atoms^H, two rows by two."""
    width = atoms.shape[2]
    for i in range(0, len(atoms), 2):
        top = shifted(address(atoms), 2 * i * width)
        for j in range(0, i + 1, 2):
            side = shifted(address(atoms), 2 * j * width)
            r00 = i00 = r01 = i01 = r10 = i10 = r11 = i11 = zeros(top)
            for n in range(0, used, lane_count(top)):
                a, b = load(top, n), load(top, width + n)
                c, d = load(top, 2 * width + n), load(top, 3 * width + n)
                x, y = load(side, n), load(side, width + n)
                r00, i00, r10, i10 = (
                    r00 + a * x + b * y,
                    i00 + b * x - a * y,
                    r10 + c * x + d * y,
                    i10 + d * x - c * y,
                )
                x, y = load(side, 2 * width + n), load(side, 3 * width + n)
                r01, i01, r11, i11 = (
                    r01 + a * x + b * y,
                    i01 + b * x - a * y,
                    r11 + c * x + d * y,
                    i11 + d * x - c * y,
                )
            gram[i, j], gram[i, j + 1] = complex(total(r00), total(i00)), complex(total(r01), total(i01))
            gram[i + 1, j], gram[i + 1, j + 1] = (
                complex(total(r10), total(i10)),
                complex(total(r11), total(i11)),
            )


@shared_step
def _substitute(factor: np.ndarray, atoms: np.ndarray) -> None:
    """atoms <- factor^-1 atoms, a tile of columns at a time."""
    width, lanes = atoms.shape[2], lane_count(address(atoms))
    for start in range(0, width, _REGISTERS * lanes):
        tile = shifted(address(atoms), start)
        for i in range(len(atoms)):
            r0 = r1 = r2 = r3 = i0 = i1 = i2 = i3 = zeros(tile)
            weights = shifted(address(factor), 2 * i * len(factor))
            for k in range(i):
                row, a, b = shifted(tile, 2 * k * width), weights[2 * k], weights[2 * k + 1]
                r0, i0 = _add_product(r0, i0, row, width, a, b)
                r1, i1 = _add_product(r1, i1, shifted(row, lanes), width, a, b)
                r2, i2 = _add_product(r2, i2, shifted(row, 2 * lanes), width, a, b)
                r3, i3 = _add_product(r3, i3, shifted(row, 3 * lanes), width, a, b)
            row, scale = shifted(tile, 2 * i * width), 1 / weights[2 * i]
            for index, (x, y) in enumerate(((r0, i0), (r1, i1), (r2, i2), (r3, i3))):
                at = index * lanes
                store(row, at, (load(row, at) - x) * scale)
                store(row, width + at, (load(row, width + at) - y) * scale)


@step
def _add_product(real: Any, imag: Any, row: Any, width: int, a: float, b: float) -> tuple[Any, Any]:
    x, y = load(row, 0), load(row, width)
    return real + x * a - y * b, imag + y * a + x * b


@kernel
def add_to_tally(
    atoms: np.ndarray, active: np.ndarray, polarisations: int, rows: int, weight: float, tally: np.ndarray
) -> tuple[float, float]:
    """Add what whitened atoms and rows say of each angle, with the profile's expectation times `weight`.

    Returns y^H C^-1 y summed over the rows, and the effective number of coefficients in a column.
    """
    width, used, values = atoms.shape[2], len(active) * polarisations, address(atoms)
    sums = np.empty((2, width))
    for start in range(0, used, lane_count(values)):
        shown = expected = zeros(values)
        for n in range(len(atoms)):
            x, y = load(values, 2 * n * width + start), load(values, (2 * n + 1) * width + start)
            expected = expected + (x * x + y * y)
        for m in range(used, used + rows):
            real = imag = zeros(values)
            for n in range(len(atoms)):
                row = shifted(values, 2 * n * width)
                x, y, a, b = load(row, start), load(row, width + start), row[m], row[width + m]
                real, imag = real + (x * a + y * b), imag + (x * b - y * a)
            shown = shown + (real * real + imag * imag)
        store(address(sums), SHOWN * width + start, shown)
        store(address(sums), EXPECTED * width + start, expected)
    misfit = terms = 0.0
    for column in range(used):
        angle = active[column // polarisations]
        tally[SHOWN, angle] += sums[SHOWN, column] / polarisations
        tally[EXPECTED, angle] += weight * sums[EXPECTED, column] / polarisations
        terms += sums[EXPECTED, column]
    for n in range(len(atoms)):
        for m in range(used, used + rows):
            misfit += atoms[n, 0, m] ** 2 + atoms[n, 1, m] ** 2
    return misfit, terms


@kernel
def unpack(
    atoms: np.ndarray, active: np.ndarray, power: np.ndarray, amplitudes: np.ndarray, whitener: np.ndarray
) -> float:
    """From atoms that were whitened with the rows of I, fill in F^-T and the amplitudes.

    Those are the posterior's for each whitened sample, (L, polarisations, angles). Returns the effective
    number of coefficients.
    """
    length, polarisations, _ = amplitudes.shape
    used, terms = len(active) * polarisations, 0.0
    for k in range(len(active)):
        root = math.sqrt(power[active[k]])
        for n in range(length):
            for p in range(polarisations):
                real, imag = atoms[n, 0, k * polarisations + p], atoms[n, 1, k * polarisations + p]
                amplitudes[n, p, active[k]] = complex(real * root, -imag * root)
                terms += real * real + imag * imag
    for n in range(length):
        for m in range(length):
            whitener[m, n] = complex(atoms[n, 0, used + m], atoms[n, 1, used + m])
    return terms


@kernel
def pooled_over_neighbours(
    tally: np.ndarray, power: np.ndarray, least: float, neighbours: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """The tally of each point's neighbours, weighted. Points with no more power than `least` show nothing."""
    pooled = np.empty((2, len(power)))
    for g in range(len(power)):
        shown = expected = 0.0
        for k in range(len(weights) if power[g] > least else 0):
            shown += weights[k] * tally[SHOWN, neighbours[g, k]]
            expected += weights[k] * tally[EXPECTED, neighbours[g, k]]
        pooled[SHOWN, g], pooled[EXPECTED, g] = shown, expected
    return pooled
