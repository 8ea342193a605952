"""Forecasts each path's angle and gains from earlier bursts.

Nobody says how fast the channel moves. So every angle and every gain has a bank of constant-velocity Kalman
filters, from nearly still to restless, and the one that has lately forecast best is believed.

`tracks` is (paths, 1 + columns, filters, fields) complex: the angle, then each column's gain.
"""

import math

import numpy as np

from streamblocks._jit.compilation import kernel
from streamblocks.estimators.evidence.gridless.algebra import factorise, solve, squared, variances
from streamblocks.estimators.evidence.gridless.cost import noise_of
from streamblocks.estimators.evidence.gridless.fitting import Fit, curvature, fit_at, split
from streamblocks.estimators.evidence.gridless.tables import (
    Tables,
)

_FILTERS, _FIELDS = 7, 7
_VALUE, _SPEED, _VALUE_VAR, _CROSS_VAR, _SPEED_VAR, _SCORE, _AGE = range(_FIELDS)
_STILLEST, _RATIO = 1e-4, 12.0  # the first filter's variance of acceleration, and the step to the next
_ANGLE_UNIT = 1e-5  # beams^2; for a gain, the unit is the variance of its measurement
_UNKNOWN = 1e100
_SAME_PATH = 0.5  # beams

NO_TRACKS = np.empty((0, 0, _FILTERS, _FIELDS), complex)


@kernel
def follow(
    tables: Tables,
    burst: np.ndarray,
    angles: np.ndarray,
    misfit: float,
    known_noise: float,
    earlier: np.ndarray,
    rescale: float,
) -> tuple[np.ndarray, np.ndarray, float, np.ndarray, float]:
    """Feed this burst's paths to the tracks `earlier`, whose gains are first multiplied by `rescale`.

    Returns the new tracks, the smoothed angles, `loose_angles` and `forecast` for `conclude`, and the nats
    of cost that the forecasts save.
    """
    Y, paths = split(tables, burst), len(angles)
    tracks = _continued(earlier, angles, len(Y), rescale)
    fit = fit_at(tables, Y, angles, misfit)
    noise = noise_of(fit, known_noise, paths > 0)
    smoothed, loose, saved = _smooth_angles(fit, tracks, noise)
    if loose < paths:
        fit = fit_at(tables, Y, smoothed, misfit)
    spreads, forecast = variances(fit[2]), np.empty((2, len(Y), paths), np.complex128)
    for k in range(paths):
        measured = noise * spreads[k]
        for m in range(len(Y)):
            mean, variance = _observe(tracks[k, 1 + m], fit[3][m, k], measured, measured)
            forecast[0, m, k], forecast[1, m, k] = mean, variance
            saved += max(math.log((squared(fit[3][m, k]) + measured) / (variance + measured)), 0.0)
    return tracks, smoothed, loose, forecast, saved


@kernel
def _continued(earlier: np.ndarray, angles: np.ndarray, columns: int, rescale: float) -> np.ndarray:
    """For each angle, a copy of the nearest track that no other has taken, or a blank one."""
    tracks = np.zeros((len(angles), 1 + columns, _FILTERS, _FIELDS), np.complex128)
    taken = 0
    for k in range(len(angles) if earlier.shape[1] == 1 + columns else 0):
        nearest, least = -1, _SAME_PATH
        for old in range(len(earlier)):
            distance = abs(earlier[old, 0, -1, _VALUE].real - angles[k])
            if distance < least and not taken >> old & 1:
                nearest, least = old, distance
        if nearest < 0:
            continue
        taken |= 1 << nearest
        for series in range(1 + columns):
            scale = rescale if series else 1.0
            for index in range(_FILTERS):
                for field in range(_FIELDS):
                    factor = scale if field <= _SPEED else scale * scale if field <= _SPEED_VAR else 1.0
                    tracks[k, series, index, field] = earlier[nearest, series, index, field] * factor
    return tracks


@kernel
def _smooth_angles(fit: Fit, tracks: np.ndarray, noise: float) -> tuple[np.ndarray, float, float]:
    """One Newton step with the forecasts as priors, which respects how close paths' errors are coupled."""
    angles, paths = fit[0], len(fit[0])
    hessian, slope = curvature(fit)
    factor, step = hessian.copy(), np.empty((1, paths), np.complex128)
    factorise(factor)
    spreads, loose, saved = variances(factor), 0.0, 0.0
    for k in range(paths):
        measured = noise * spreads[k]  # twice the variance, as if the angle were half of a complex number
        mean, variance = _observe(tracks[k, 0], complex(angles[k]), measured, _ANGLE_UNIT)
        hessian[k, k] += noise / variance
        step[0, k] = slope[k] + (mean.real - angles[k]) * noise / variance
        loose += variance / (variance + measured)
        saved += max(0.5 * math.log((0.3 + measured) / (variance + measured)), 0.0)
    factorise(hessian)
    solve(hessian, step)
    smoothed = angles.copy()
    for k in range(paths if loose < paths else 0):
        smoothed[k] += min(max(step[0, k].real, -0.1), 0.1)
    return smoothed, loose, saved


@kernel
def _observe(bank: np.ndarray, value: complex, measured: float, unit: float) -> tuple[complex, float]:
    """Update a bank with `value`, of variance `measured`. Returns the best forecast that was made of it."""
    age = bank[0, _AGE].real
    bank[0, _AGE] = age + 1
    mean, variance, lowest = value, _UNKNOWN, np.inf
    agitation = _STILLEST * unit
    for row in bank:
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
