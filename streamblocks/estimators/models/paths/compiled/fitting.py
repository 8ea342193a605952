"""Fits gains at given angles, and moves the angles to fit better. Y is the burst, split, with |Y|^2 = 1."""

from typing import NamedTuple

import numpy as np

from streamblocks._jit.compilation import routine, step
from streamblocks._jit.lanes import address, lane_count, load, store, total, zeros
from streamblocks.estimators.models.algebra import dot, factorise, forward, solve
from streamblocks.estimators.models.paths.compiled.atoms import atoms_at
from streamblocks.estimators.models.paths.compiled.tables import Lines

MISFIT_FLOOR = 1e-12  # just above the table's own error, so that no path is spent on it
_LONGEST_STEP = 0.3  # beams


class PathFit(NamedTuple):
    """angles: (paths, axes)
    atoms:    as `atoms_at` gives them
    factor:   the Cholesky factor of the Gram matrix of the b
    gains:    (columns, atoms)
    residual: split
    misfit:   |residual|^2
    samples:  in the burst: columns times L
    """

    angles: np.ndarray
    atoms: np.ndarray
    factor: np.ndarray
    gains: np.ndarray
    residual: np.ndarray
    misfit: float
    samples: int


@routine
def split(lines: Lines, burst: np.ndarray) -> np.ndarray:
    Y = np.empty((len(burst), 2, lines.responses.shape[-1]))
    for m in range(len(burst)):
        for n in range(Y.shape[2]):
            sample = burst[m, n] if n < burst.shape[1] else 0j
            Y[m, 0, n], Y[m, 1, n] = sample.real, sample.imag
    return Y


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
                gain = gains[m, k]
                x, y = load(paths, 2 * k * length + n), load(paths, (2 * k + 1) * length + n)
                real, imag = real - (x * gain.real - y * gain.imag), imag - (y * gain.real + x * gain.imag)
            store(left, at, real)
            store(left, at + length, imag)
            energy = energy + (real * real + imag * imag)
    return total(energy)


@routine
def first_fit(lines: Lines, Y: np.ndarray, angles: np.ndarray, misfit: float) -> PathFit:
    """The fit at angles that leave about `misfit`."""
    nothing = np.empty((0, 0), np.complex128)
    return fit_at(lines, Y, angles, PathFit(angles[:0], Y, nothing, nothing, Y, misfit, 0))


@routine
def fit_at(lines: Lines, Y: np.ndarray, angles: np.ndarray, like: PathFit) -> PathFit:
    """The fit at angles near those of another. A ridge stops close paths cancelling with huge gains."""
    count, columns = len(angles) * len(lines.responses), len(Y)
    atoms, ridge = atoms_at(lines, angles, like.angles, like.atoms), like.misfit / lines.pilot_length
    factor = np.empty((count, count), np.complex128)
    gains = np.empty((columns, count), np.complex128)
    for i in range(count):
        for j in range(i + 1):
            factor[i, j] = dot(atoms, i, atoms, j)
        factor[i, i] += ridge
        for m in range(columns):
            gains[m, i] = dot(atoms, i, Y, m)
    factorise(factor)
    solve(factor, gains)
    residual = np.empty(Y.shape)
    misfit = MISFIT_FLOOR + _subtract(Y, atoms, gains, residual)
    return PathFit(angles, atoms, factor, gains, residual, misfit, columns * lines.pilot_length)


@routine
def curvature(fit: PathFit) -> tuple[np.ndarray, np.ndarray]:
    """Halves of the misfit's Gauss-Newton Hessian (lower triangle) and of its downhill slope, as one row.

    The unknowns are the angles of all paths on the first axis, then on the next. Both are real.
    """
    atoms, gains = fit.atoms, fit.gains
    count, unknowns = len(fit.factor), fit.angles.size
    derivatives = len(atoms) - count
    polarisations = max(derivatives, 1) // max(unknowns, 1)
    overlap = np.empty((derivatives, count), np.complex128)
    for i in range(derivatives):
        for j in range(count):
            overlap[i, j] = dot(atoms, j, atoms, count + i)
    forward(fit.factor, overlap)
    hessian, slope = np.empty((unknowns, unknowns), np.complex128), np.empty((1, unknowns), np.complex128)
    for row in range(unknowns):
        own = range(row * polarisations, (row + 1) * polarisations)
        for column in range(row + 1):
            entry = 0.0
            for i in own:
                for j in range(column * polarisations, (column + 1) * polarisations):
                    entry += _coupling(atoms, overlap, gains, i, j)
            hessian[row, column] = entry
        hessian[row, row] += 2 * fit.misfit / fit.samples  # damps directions that the noise would decide
        downhill = 0.0
        for i in own:
            for m in range(len(gains)):
                downhill += (gains[m, i % count].conjugate() * dot(atoms, count + i, fit.residual, m)).real
        slope[0, row] = downhill
    return hessian, slope


@step
def _coupling(atoms: np.ndarray, overlap: np.ndarray, gains: np.ndarray, i: int, j: int) -> float:
    """Between derivatives i and j, once the atoms are projected out and the gains put in."""
    count = gains.shape[1]
    projected, power = dot(atoms, count + i, atoms, count + j), 0j
    for k in range(count):
        projected -= overlap[i, k].conjugate() * overlap[j, k]
    while i >= count:  # quicker than a remainder
        i -= count
    while j >= count:
        j -= count
    for m in range(len(gains)):
        power += gains[m, i].conjugate() * gains[m, j]
    return (projected * power).real


@routine
def moved(angles: np.ndarray, move: np.ndarray, longest: float, share: float) -> np.ndarray:
    """The angles after a share of a step that is laid out as the slope of `curvature`."""
    result = np.empty((len(angles), angles.shape[1]))
    for k in range(len(angles)):
        for axis in range(angles.shape[1]):
            distance = min(max(move[0, axis * len(angles) + k].real, -longest), longest)
            result[k, axis] = angles[k, axis] + share * distance
    return result


@routine
def refine(lines: Lines, Y: np.ndarray, fit: PathFit, steps: int, tolerance: float) -> tuple[PathFit, bool]:
    """Gauss-Newton steps until one promises under `tolerance` noise variances; and whether that happened."""
    for _ in range(steps):
        hessian, slope = curvature(fit)
        move = np.empty((1, len(hessian)), np.complex128)
        for k in range(len(hessian)):
            move[0, k] = slope[0, k]
        factorise(hessian)
        solve(hessian, move)
        promised = 0.0
        for k in range(len(hessian)):
            promised += move[0, k].real * slope[0, k].real * fit.samples / fit.misfit
        if promised < 0.1 * tolerance:
            return fit, True
        trial = fit
        for share in (1.0, 0.3, 0.05):
            trial = fit_at(lines, Y, moved(fit.angles, move, _LONGEST_STEP, share), fit)
            if trial.misfit < fit.misfit:
                break
        if not trial.misfit < fit.misfit:
            return fit, True
        fit = trial
        if promised < tolerance:
            return fit, True
    return fit, False
