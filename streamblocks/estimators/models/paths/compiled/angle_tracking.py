"""Tracks the paths' angles along a stream, as priors for the next burst's fit.

Nobody says how fast the angles move. So each has a bank of constant-velocity Kalman filters, with process
noises from tiny to large. The one with the highest recent likelihood is used (multiple-model estimation).
"""

import math
from typing import NamedTuple

import numpy as np

from streamblocks._jit.compilation import kernel, routine, shared_step
from streamblocks.estimators.models.algebra import factorise, solve, variances
from streamblocks.estimators.models.paths.compiled.cost import noise_of
from streamblocks.estimators.models.paths.compiled.fitting import curvature, first_fit, moved, split
from streamblocks.estimators.models.paths.compiled.tables import Lines

_FILTERS, _FIELDS = 7, 7
_ANGLE, _SPEED, _ANGLE_VAR, _CROSS_VAR, _SPEED_VAR, _SCORE, _AGE = range(_FIELDS)
_STILLEST, _RATIO = (
    1e-9,
    12.0,
)  # the first filter's variance of acceleration in beams^2, and the step to the next
_FIRST_SPEED_VAR = 0.1  # beams^2
_SCORE_KEPT, _WORST_SCORE = (
    0.9,
    30.0,
)  # of a filter's negative log likelihood, and the most that one burst adds
_OUTLIER = 8.0  # squared deviations from its prediction, beyond which an angle is left as it was measured
_UNKNOWN = 1e100  # the variance of no prediction
_SAME_PATH, _LONGEST_STEP = 0.5, 0.1  # beams
_CELL_VAR = 0.3  # beams^2: what is known of an angle from its resolution cell alone

NO_TRACKS = np.empty((0, 1, _FILTERS, _FIELDS))


class Tracked(NamedTuple):
    """tracks:    (paths, axes, filters, fields)
    looseness: the share of the angles that this burst alone decided
    credit:    the nats of cost that the predictions save
    """

    tracks: np.ndarray
    angles: np.ndarray
    looseness: float
    credit: float


@kernel
def track(
    line_tables: tuple,
    burst: np.ndarray,
    angles: np.ndarray,
    misfit: float,
    known_noise: float,
    earlier: np.ndarray,
) -> Tracked:
    """One Newton step with the predictions as priors, which respects how close paths' errors are coupled."""
    lines, tracks = Lines(*line_tables), _continued(earlier, angles)
    fit = first_fit(lines, split(lines, burst), angles, misfit)
    noise = noise_of(fit, known_noise, len(angles) > 0)
    hessian, move = curvature(fit)
    unknowns = len(hessian)
    factor = np.empty((unknowns, unknowns), np.complex128)
    for i in range(unknowns):
        for j in range(i + 1):
            factor[i, j] = hessian[i, j]
    factorise(factor)
    spreads, loose, credit = variances(factor), 0.0, 0.0
    for i in range(unknowns):
        axis, k = divmod(i, len(angles))
        measured = noise * spreads[i]  # twice the variance, as if the angle were half of a complex number
        mean, variance = _observe(tracks[k, axis], angles[k, axis], measured)
        hessian[i, i] += noise / variance
        move[0, i] += (mean - angles[k, axis]) * noise / variance
        loose += variance / (variance + measured)
        credit += max(0.5 * math.log((_CELL_VAR + measured) / (variance + measured)), 0.0)
    if loose == unknowns:
        return Tracked(tracks, angles, 1.0, credit)
    factorise(hessian)
    solve(hessian, move)
    return Tracked(tracks, moved(angles, move, _LONGEST_STEP, 1.0), loose / unknowns, credit)


@routine
def _continued(earlier: np.ndarray, angles: np.ndarray) -> np.ndarray:
    """For each path, a copy of the nearest track that no other has taken, or a blank one."""
    paths, axes = angles.shape
    tracks, taken = np.empty((paths, axes, _FILTERS, _FIELDS)), 0  # one bit for each earlier track
    for k in range(paths):
        nearest, least = -1, _SAME_PATH**2
        for old in range(len(earlier)):
            distance = 0.0
            for axis in range(axes):
                distance += (earlier[old, axis, -1, _ANGLE] - angles[k, axis]) ** 2
            if distance < least and not taken >> old & 1:
                nearest, least = old, distance
        if nearest >= 0:
            taken |= 1 << nearest
        for axis in range(axes):
            for index in range(_FILTERS):
                for field in range(_FIELDS):
                    tracks[k, axis, index, field] = (
                        earlier[nearest, axis, index, field] if nearest >= 0 else 0.0
                    )
    return tracks


@shared_step
def _observe(bank: np.ndarray, angle: float, measured: float) -> tuple[float, float]:
    """Update a bank with an angle of variance `measured`. Returns its best prediction and that variance."""
    age = bank[0, _AGE]
    bank[0, _AGE] = age + 1
    mean, variance, lowest, acceleration_var = angle, _UNKNOWN, np.inf, _STILLEST
    for index in range(_FILTERS):
        row = bank[index]
        if not age:
            row[_ANGLE], row[_ANGLE_VAR], row[_SPEED_VAR] = angle, measured, max(_FIRST_SPEED_VAR, measured)
            continue
        expected, speed_var = row[_ANGLE] + row[_SPEED], row[_SPEED_VAR] + acceleration_var
        cross_var = row[_CROSS_VAR] + speed_var - acceleration_var / 2
        angle_var = row[_ANGLE_VAR] + row[_CROSS_VAR] + cross_var - acceleration_var / 6
        total, innovation = angle_var + measured, angle - expected
        score = (
            _SCORE_KEPT * row[_SCORE] + math.log(total / measured) + min(innovation**2 / total, _WORST_SCORE)
        )
        if score < lowest:
            lowest, is_usable = score, age > 2 and innovation**2 < _OUTLIER * total
            mean, variance = (expected, angle_var) if is_usable else (angle, _UNKNOWN)
        row[_ANGLE] = expected + innovation * (angle_var / total)
        row[_SPEED] += innovation * (cross_var / total)
        row[_ANGLE_VAR], row[_CROSS_VAR] = angle_var * measured / total, cross_var * measured / total
        row[_SPEED_VAR], row[_SCORE] = speed_var - cross_var * cross_var / total, score
        acceleration_var *= _RATIO
    return mean, variance
