"""Fits gains at given angles, and moves the angles to fit better.

Y is (columns, 2, padded L): real and imaginary parts, with |Y|^2 = 1. Angles are in beams. A `fit` is
(angles, atoms, factor, gains, residual, misfit, L): `atoms` holds each b and then each db/d(angle), `factor`
is the Cholesky factor of the Gram matrix of the b, and `misfit` is |residual|^2.
"""

import math

import numpy as np

from streamblocks._jit.compilation import kernel, step
from streamblocks._jit.lanes import (
    address,
    lane_count,
    load,
    shifted,
    store,
    total,
    zeros,
)
from streamblocks.estimators.evidence.gridless.algebra import (
    dot,
    factorise,
    forward,
    solve,
)
from streamblocks.estimators.evidence.gridless.tables import (
    HALF_BEAMS,
    INTERPOLATOR,
    QUARTER_BEAMS,
    TAPS,
    Tables,
)
from streamblocks.estimators.evidence.steering import OVERSAMPLING

Fit = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray, float, int]

MISFIT_FLOOR = 1e-12  # just above the table's own error, so that no path is spent on it
_LONGEST_STEP = 0.3  # beams


@kernel
def split(tables: Tables, burst: np.ndarray) -> np.ndarray:
    Y = np.zeros((len(burst), 2, tables[QUARTER_BEAMS].shape[2]))
    for m in range(len(burst)):
        for n in range(burst.shape[1]):
            Y[m, 0, n], Y[m, 1, n] = burst[m, n].real, burst[m, n].imag
    return Y


@kernel
def _interpolate(tables: Tables, angles: np.ndarray) -> np.ndarray:
    """The atoms of a fit."""
    table, polynomials = tables[QUARTER_BEAMS], tables[INTERPOLATOR]
    paths, width, padded_taps = len(angles), 2 * table.shape[2], polynomials.shape[1]
    atoms = np.empty((2 * paths, 2, table.shape[2]))
    scratch = np.empty(2 * padded_taps)
    weights, coefficients, target = address(scratch), address(polynomials), address(atoms)
    lanes = lane_count(weights)
    for k in range(paths):
        position = angles[k] * OVERSAMPLING
        below = math.floor(position)
        offset = position - below - 0.5
        for tap in range(0, padded_taps, lanes):
            value = slope = zeros(weights)
            for power in range(len(polynomials)):
                slope = slope * offset + value
                value = value * offset + load(coefficients, power * padded_taps + tap)
            store(weights, tap, value)
            store(weights, padded_taps + tap, slope * OVERSAMPLING)
        rows = shifted(address(table), below % (len(table) - TAPS) * width)
        for n in range(0, width, 2 * lanes):
            value = slope = next_value = next_slope = zeros(weights)
            for tap in range(TAPS):
                x, y = load(rows, tap * width + n), load(rows, tap * width + n + lanes)
                weight, rate = scratch[tap], scratch[padded_taps + tap]
                value, next_value = value + x * weight, next_value + y * weight
                slope, next_slope = slope + x * rate, next_slope + y * rate
            store(target, k * width + n, value)
            store(target, k * width + n + lanes, next_value)
            store(target, (paths + k) * width + n, slope)
            store(target, (paths + k) * width + n + lanes, next_slope)
    return atoms


@step
def _subtract(Y: np.ndarray, atoms: np.ndarray, gains: np.ndarray, residual: np.ndarray) -> float:
    """residual = Y - gains @ atoms. Returns its energy."""
    length, given, paths, left = Y.shape[2], address(Y), address(atoms), address(residual)
    energy = zeros(given)
    for m in range(len(Y)):
        for n in range(0, length, lane_count(given)):
            at = 2 * m * length + n
            real, imag = load(given, at), load(given, at + length)
            for k in range(gains.shape[1]):
                gain, x, y = (
                    gains[m, k],
                    load(paths, 2 * k * length + n),
                    load(paths, (2 * k + 1) * length + n),
                )
                real, imag = real - (x * gain.real - y * gain.imag), imag - (y * gain.real + x * gain.imag)
            store(left, at, real)
            store(left, at + length, imag)
            energy = energy + (real * real + imag * imag)
    return total(energy)


@kernel
def fit_at(tables: Tables, Y: np.ndarray, angles: np.ndarray, misfit: float) -> Fit:
    """The fit at angles that leave about `misfit`. A ridge stops close paths cancelling with huge gains."""
    paths, columns, length = len(angles), len(Y), tables[HALF_BEAMS].shape[1]
    atoms, ridge = _interpolate(tables, angles), misfit / length
    factor = np.empty((paths, paths), np.complex128)
    gains = np.empty((columns, paths), np.complex128)
    for i in range(paths):
        for j in range(i + 1):
            factor[i, j] = dot(atoms, i, atoms, j)
        factor[i, i] += ridge
        for m in range(columns):
            gains[m, i] = dot(atoms, i, Y, m)
    factorise(factor)
    solve(factor, gains)
    residual = np.empty(Y.shape)
    misfit = MISFIT_FLOOR + _subtract(Y, atoms, gains, residual)
    return angles, atoms, factor, gains, residual, misfit, length


@kernel
def curvature(fit: Fit) -> tuple[np.ndarray, np.ndarray]:
    """Halves of the misfit's Gauss-Newton Hessian in the angles (lower triangle) and its downhill slope."""
    angles, atoms, factor, gains, residual, misfit, length = fit
    paths = len(angles)
    overlap = np.empty((paths, paths), np.complex128)
    for i in range(paths):
        for j in range(paths):
            overlap[i, j] = dot(atoms, j, atoms, paths + i)
    forward(factor, overlap)
    hessian = np.empty((paths, paths), np.complex128)
    slope = np.empty(paths)
    for i in range(paths):
        for j in range(i + 1):
            projected, coupling = dot(atoms, paths + i, atoms, paths + j), 0j
            for k in range(paths):
                projected -= overlap[i, k].conjugate() * overlap[j, k]
            for m in range(len(gains)):
                coupling += gains[m, i].conjugate() * gains[m, j]
            hessian[i, j] = (projected * coupling).real
        hessian[i, i] += 2 * misfit / (len(gains) * length)  # damps directions that the noise would decide
        slope[i] = 0.0
        for m in range(len(gains)):
            slope[i] += (gains[m, i].conjugate() * dot(atoms, paths + i, residual, m)).real
    return hessian, slope


@kernel
def _newton_step(fit: Fit) -> tuple[np.ndarray, float]:
    """The Gauss-Newton step on all angles with the gains projected out, and the fall that it promises."""
    hessian, slope = curvature(fit)
    paths = len(slope)
    move = np.empty((1, paths), np.complex128)
    for k in range(paths):
        move[0, k] = slope[k]
    factorise(hessian)
    solve(hessian, move)
    promised = 0.0
    for k in range(paths):
        promised += move[0, k].real * slope[k]
        slope[k] = min(max(move[0, k].real, -_LONGEST_STEP), _LONGEST_STEP)
    return slope, promised


@kernel
def refine(tables: Tables, Y: np.ndarray, fit: Fit, steps: int, tolerance: float) -> tuple[Fit, bool]:
    """Step until one promises under `tolerance` noise variances. Also says whether that happened."""
    for _ in range(steps):
        move, promised = _newton_step(fit)
        noise = fit[5] / (len(Y) * fit[6])
        if promised < 0.1 * tolerance * noise:
            return fit, True
        trial = fit
        for shortening in (1.0, 0.3, 0.05):
            angles = np.empty(len(move))
            for k in range(len(move)):
                angles[k] = fit[0][k] + shortening * move[k]
            trial = fit_at(tables, Y, angles, fit[5])
            if trial[5] < fit[5]:
                break
        if not trial[5] < fit[5]:
            return fit, True
        fit = trial
        if promised < tolerance * noise:
            return fit, True
    return fit, False
