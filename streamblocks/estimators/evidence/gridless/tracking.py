"""Forecasts each path's angle and gains from earlier bursts.

Nobody says how fast the channel moves. So every angle and every gain has a bank of constant-velocity Kalman
filters, from nearly still to restless, and the one that has lately forecast best is believed.

`tracks` is (paths, series, filters, fields) complex. The series are a path's angles, and then its gains.
"""

import math

import numpy as np

from streamblocks._jit.compilation import kernel, routine, shared_step
from streamblocks.estimators.models.algebra import factorise, solve, squared, variances
from streamblocks.estimators.models.paths.compiled.cost import noise_of
from streamblocks.estimators.models.paths.compiled.fitting import (
    PathFit,
    curvature,
    first_fit,
    fit_at,
    moved,
    split,
)
from streamblocks.estimators.models.paths.compiled.posterior import MEAN, VARIANCE
from streamblocks.estimators.models.paths.compiled.tables import Lines

_FILTERS, _FIELDS = 7, 7
_VALUE, _SPEED, _VALUE_VAR, _CROSS_VAR, _SPEED_VAR, _SCORE, _AGE = range(_FIELDS)
_STILLEST, _RATIO = 1e-4, 12.0  # the first filter's variance of acceleration, and the step to the next
_ANGLE_UNIT = 1e-5  # beams^2; for a gain, the unit is the variance of its measurement
_UNKNOWN = 1e100
_SAME_PATH, _LONGEST_STEP = 0.5, 0.1  # beams

NO_TRACKS = np.empty((0, 0, _FILTERS, _FIELDS), complex)


@kernel
def follow(
    line_tables: tuple,
    burst: np.ndarray,
    angles: np.ndarray,
    misfit: float,
    known_noise: float,
    earlier: np.ndarray,
    rescale: float,
) -> tuple[np.ndarray, np.ndarray, float, np.ndarray, float]:
    """Feed this burst's paths to the tracks `earlier`, whose gains are first multiplied by `rescale`.

    Returns the new tracks, the smoothed angles, `looseness` and `forecast` for `conclude`, and the nats
    of cost that the forecasts save.
    """
    lines = Lines(*line_tables)
    Y, (paths, axes), polarisations = split(lines, burst), angles.shape, len(lines.responses)
    tracks = _continued(earlier, angles, axes + len(Y) * polarisations, rescale)
    fit = first_fit(lines, Y, angles, misfit)
    noise = noise_of(fit, known_noise, paths > 0)
    smoothed, looseness, saved = _smooth_angles(fit, tracks, noise)
    if looseness < 1:
        fit = fit_at(lines, Y, smoothed, fit)
    spreads = variances(fit.factor)
    forecast = np.empty((2, len(Y), len(spreads)), np.complex128)
    for atom in range(len(spreads)):
        measured, (k, p) = noise * spreads[atom], divmod(atom, polarisations)
        for m in range(len(Y)):
            gain = fit.gains[m, atom]
            mean, variance = _observe(tracks[k, axes + m * polarisations + p], gain, measured, measured)
            forecast[MEAN, m, atom], forecast[VARIANCE, m, atom] = mean, variance
            saved += max(math.log((squared(gain) + measured) / (variance + measured)), 0.0)
    return tracks, smoothed, looseness, forecast, saved


@routine
def _continued(earlier: np.ndarray, angles: np.ndarray, series_count: int, rescale: float) -> np.ndarray:
    """For each path, a copy of the nearest track that no other has taken, or a blank one."""
    tracks = np.empty((len(angles), series_count, _FILTERS, _FIELDS), np.complex128)
    taken, axes = 0, angles.shape[1]
    for k in range(len(angles)):
        nearest, least = -1, _SAME_PATH**2
        for old in range(len(earlier) if earlier.shape[1] == series_count else 0):
            distance = 0.0
            for axis in range(axes):
                distance += (earlier[old, axis, -1, _VALUE].real - angles[k, axis]) ** 2
            if distance < least and not taken >> old & 1:
                nearest, least = old, distance
        if nearest >= 0:
            taken |= 1 << nearest
        for series in range(series_count):
            scale = rescale if series >= axes else 1.0
            for index in range(_FILTERS):
                for field in range(_FIELDS):
                    factor = scale if field <= _SPEED else scale * scale if field <= _SPEED_VAR else 1.0
                    old_value = earlier[nearest, series, index, field] if nearest >= 0 else 0j
                    tracks[k, series, index, field] = old_value * factor
    return tracks


@routine
def _smooth_angles(fit: PathFit, tracks: np.ndarray, noise: float) -> tuple[np.ndarray, float, float]:
    """One Newton step with the forecasts as priors, which respects how close paths' errors are coupled."""
    hessian, move = curvature(fit)
    unknowns = len(hessian)
    factor = np.empty((unknowns, unknowns), np.complex128)
    for i in range(unknowns):
        for j in range(i + 1):
            factor[i, j] = hessian[i, j]
    factorise(factor)
    spreads, loose, saved = variances(factor), 0.0, 0.0
    for i in range(unknowns):
        axis, k = divmod(i, len(fit.angles))
        measured = noise * spreads[i]  # twice the variance, as if the angle were half of a complex number
        mean, variance = _observe(tracks[k, axis], complex(fit.angles[k, axis]), measured, _ANGLE_UNIT)
        hessian[i, i] += noise / variance
        move[0, i] += (mean.real - fit.angles[k, axis]) * noise / variance
        loose += variance / (variance + measured)
        saved += max(0.5 * math.log((0.3 + measured) / (variance + measured)), 0.0)
    if loose == unknowns:
        return fit.angles, 1.0, saved
    factorise(hessian)
    solve(hessian, move)
    return moved(fit.angles, move, _LONGEST_STEP, 1.0), loose / unknowns, saved


@shared_step
def _observe(bank: np.ndarray, value: complex, measured: float, unit: float) -> tuple[complex, float]:
    """Update a bank with `value`, of variance `measured`. Returns the best forecast that was made of it."""
    age = bank[0, _AGE].real
    bank[0, _AGE] = age + 1
    mean, variance, lowest = value, _UNKNOWN, np.inf
    agitation = _STILLEST * unit
    for index in range(_FILTERS):
        row = bank[index]
        if not age:
            row[_VALUE], row[_VALUE_VAR], row[_SPEED_VAR] = value, measured, 1e4 * max(unit, measured)
            continue
        expected, speed_var = row[_VALUE] + row[_SPEED], row[_SPEED_VAR].real + agitation
        cross_var = row[_CROSS_VAR].real + speed_var - agitation / 2
        value_var = row[_VALUE_VAR].real + row[_CROSS_VAR].real + cross_var - agitation / 6
        total = value_var + measured
        surprise = squared(value - expected) / total
        score = 0.9 * row[_SCORE].real + math.log(total / measured) + min(surprise, 30.0)
        if score < lowest:
            lowest = score
            mean, variance = (expected, value_var) if age > 2 and surprise < 8 else (value, _UNKNOWN)
        row[_VALUE] = expected + (value - expected) * (value_var / total)
        row[_SPEED] += (value - expected) * (cross_var / total)
        row[_VALUE_VAR], row[_CROSS_VAR] = value_var * measured / total, cross_var * measured / total
        row[_SPEED_VAR], row[_SCORE] = speed_var - cross_var * cross_var / total, score
        agitation *= _RATIO
    return mean, variance
