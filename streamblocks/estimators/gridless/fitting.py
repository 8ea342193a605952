"""Fits gains at given angles, and moves the angles to fit better.

Y is (columns, 2, L): real and imaginary parts, with |Y|^2 = 1. Angles are in beams. A `fit` is the tuple
(angles, atoms, factor, gains, residual, misfit): `atoms` holds each b and then each db/d(angle), `factor`
is the Cholesky factor of the Gram matrix of the b, and `misfit` is |residual|^2.
"""

import math

import numpy as np

from streamblocks.estimators.compilation import kernel
from streamblocks.estimators.evidence.steering import OVERSAMPLING
from streamblocks.estimators.gridless.algebra import (
    dot,
    factorise,
    forward,
    solve,
)

Fit = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray, float]
Tables = tuple[np.ndarray, ...]

MISFIT_FLOOR = 1e-12  # just above the table's own error, so that no path is spent on it
_LONGEST_STEP = 0.3  # beams


@kernel
def split(burst: np.ndarray) -> np.ndarray:
    Y = np.empty((len(burst), 2, burst.shape[1]))
    for m in range(len(burst)):
        for n in range(burst.shape[1]):
            Y[m, 0, n], Y[m, 1, n] = burst[m, n].real, burst[m, n].imag
    return Y


@kernel
def _interpolate(tables: Tables, angles: np.ndarray) -> np.ndarray:
    """The atoms of a fit."""
    table, polynomials = tables[0], tables[1]
    paths, points, taps = len(angles), len(table), len(polynomials)
    atoms = np.empty((2 * paths, 2, table.shape[2]))
    source, target = table.reshape(points, -1), atoms.reshape(2 * paths, 2 * table.shape[2])
    weights = np.empty((2, taps))
    for k in range(paths):
        position = angles[k] * OVERSAMPLING
        below = math.floor(position)
        offset = position - below - 0.5
        for tap in range(taps):
            value = slope = 0.0
            for power in range(polynomials.shape[1]):
                slope = slope * offset + value
                value = value * offset + polynomials[tap, power]
            weights[0, tap], weights[1, tap] = value, slope * OVERSAMPLING
        atom, derivative = target[k], target[paths + k]
        for n in range(len(atom)):
            atom[n] = derivative[n] = 0.0
        for tap in range(0, taps, 2):
            row = below + 1 - taps // 2 + tap
            first, second = source[row % points], source[(row + 1) % points]
            a, b, c, d = weights[0, tap], weights[0, tap + 1], weights[1, tap], weights[1, tap + 1]
            for n in range(len(atom)):
                x, y = first[n], second[n]
                atom[n] += a * x + b * y
                derivative[n] += c * x + d * y
    return atoms


@kernel
def fit_at(tables: Tables, Y: np.ndarray, angles: np.ndarray, misfit: float) -> Fit:
    """The fit at angles that leave about `misfit`. A ridge stops close paths cancelling with huge gains."""
    atoms, ridge = _interpolate(tables, angles), misfit / Y.shape[2]
    paths, columns = len(angles), len(Y)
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
    misfit = MISFIT_FLOOR
    for m in range(columns):
        real, imag = residual[m, 0], residual[m, 1]
        for n in range(len(real)):
            real[n], imag[n] = Y[m, 0, n], Y[m, 1, n]
        for k in range(paths):
            gain, x, y = gains[m, k], atoms[k, 0], atoms[k, 1]
            for n in range(len(real)):
                real[n] -= gain.real * x[n] - gain.imag * y[n]
                imag[n] -= gain.real * y[n] + gain.imag * x[n]
        misfit += dot(residual, m, residual, m).real
    return angles, atoms, factor, gains, residual, misfit


@kernel
def curvature(fit: Fit) -> tuple[np.ndarray, np.ndarray]:
    """Halves of the misfit's Gauss-Newton Hessian in the angles (lower triangle) and its downhill slope."""
    angles, atoms, factor, gains, residual, misfit = fit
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
        hessian[i, i] += 4 * misfit / residual.size  # damps directions that the noise would decide
        slope[i] = 0.0
        for m in range(len(gains)):
            slope[i] += (gains[m, i].conjugate() * dot(atoms, paths + i, residual, m)).real
    return hessian, slope


@kernel
def _newton_step(fit: Fit) -> tuple[np.ndarray, float]:
    """The Gauss-Newton step on all angles with the gains projected out, and the fall that it promises."""
    hessian, slope = curvature(fit)
    paths = len(slope)
    step = np.empty((1, paths), np.complex128)
    for k in range(paths):
        step[0, k] = slope[k]
    factorise(hessian)
    solve(hessian, step)
    promised = 0.0
    for k in range(paths):
        promised += step[0, k].real * slope[k]
        slope[k] = min(max(step[0, k].real, -_LONGEST_STEP), _LONGEST_STEP)
    return slope, promised


@kernel
def refine(tables: Tables, Y: np.ndarray, fit: Fit, steps: int, tolerance: float) -> tuple[Fit, bool]:
    """Step until one promises under `tolerance` noise variances. Also says whether that happened."""
    for _ in range(steps):
        step, promised = _newton_step(fit)
        noise = 2 * fit[5] / Y.size
        if promised < 0.1 * tolerance * noise:
            return fit, True
        trial = fit
        for shortening in (1.0, 0.3, 0.05):
            angles = np.empty(len(step))
            for k in range(len(step)):
                angles[k] = fit[0][k] + shortening * step[k]
            trial = fit_at(tables, Y, angles, fit[5])
            if trial[5] < fit[5]:
                break
        if not trial[5] < fit[5]:
            return fit, True
        fit = trial
        if promised < tolerance * noise:
            return fit, True
    return fit, False
