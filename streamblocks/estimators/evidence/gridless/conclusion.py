"""From the angles to the channel and its expected error."""

import math

import numpy as np

from streamblocks._jit.compilation import kernel, shared_step
from streamblocks.estimators.evidence.gridless.algebra import (
    dot,
    factorise,
    inverse_factor,
    solve,
    squared,
)
from streamblocks.estimators.evidence.gridless.cost import cost_of, noise_of
from streamblocks.estimators.evidence.gridless.fitting import (
    Fit,
    fit_at,
    split,
)
from streamblocks.estimators.evidence.gridless.tables import (
    CIRCLE,
    Tables,
)


@kernel
def conclude(
    tables: Tables,
    burst: np.ndarray,
    angles: np.ndarray,
    misfit: float,
    known_noise: float,
    loose_angles: float,
    forecast: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, float, float, float, bool]:
    """The posterior mean of the beamspace channel and of the gains at these angles.

    `loose_angles` counts the angles that this burst alone decided. `forecast` is empty, or holds a mean and
    a variance for each gain, (2, columns, paths). Also returns the noise variance, E|error|^2, the cost and
    whether most columns see every path.
    """
    Y, antennas, paths = split(tables, burst), tables[CIRCLE].shape[1], len(angles)
    fit = fit_at(tables, Y, angles, misfit)
    noise = noise_of(fit, known_noise, loose_angles > 0)
    priors, error, shared = _gain_priors(fit, noise)
    gram, overlaps = np.empty((paths, paths), np.complex128), np.empty((paths, paths), np.complex128)
    for i in range(paths):
        for j in range(i + 1):
            gram[i, j] = dot(fit[1], i, fit[1], j)
            overlaps[i, j] = _dirichlet(angles[i] - angles[j], antennas)
    if loose_angles > 0:  # an angle is one real unknown, where a gain is two
        error *= 0.3 + 0.7 * loose_angles / paths  # a weak path that has been tracked is less likely missed
        error += 0.5 * noise * _error_gain(fit[2], overlaps) * loose_angles / paths

    gains, factor = np.empty((len(Y), paths), np.complex128), np.empty((paths, paths), np.complex128)
    for m in range(len(Y)):
        for i in range(paths):
            mean, variance = 0j, priors[m, i]
            if len(forecast) and forecast[1, m, i].real < variance:
                mean, variance = forecast[0, m, i], forecast[1, m, i].real
            for j in range(i + 1):
                factor[i, j] = gram[i, j]
            factor[i, i] += noise / variance
            gains[m, i] = dot(fit[1], i, Y, m) + mean * (noise / variance)
        factorise(factor)
        solve(factor, gains[m : m + 1])
        error += noise * _error_gain(factor, overlaps)
    total = cost_of(fit, (antennas, known_noise, angles[:0]), loose_angles > 0)
    return _beamspace(tables, angles, gains), gains, noise, error, total, shared


@kernel
def _gain_priors(fit: Fit, noise: float) -> tuple[np.ndarray, float, bool]:
    """Each gain's prior variance, the power likely missed, and whether most columns see every path."""
    factor, gains = fit[2], fit[3]
    columns, paths = gains.shape
    priors, missed, shared = np.empty((columns, paths)), 0.0, columns > 1
    for k in range(paths):
        unit = noise / squared(factor[k, k])
        total, log_total, seen = 0.0, 0.0, 0
        for m in range(columns):
            total += squared(gains[m, k])
            log_total += math.log1p(squared(gains[m, k]) / unit)
            seen += squared(gains[m, k]) > 10 * unit
        # Receive beams can see one path with very different powers, and then each gets its own prior.
        uneven = log_total < columns * (math.log1p(total / columns / unit) - 0.6)
        for m in range(columns):
            own = max(squared(gains[m, k]) - unit, 0.2 * unit)
            priors[m, k] = own if uneven else max(total / columns, 0.2 * unit)
        shared &= 2 * seen > columns
        # Where some paths barely clear the noise, others lie just under it.
        missed += 3 * noise / (1 + total / (50 * unit))
    return priors, missed, shared


@kernel
def _error_gain(factor: np.ndarray, overlaps: np.ndarray) -> float:
    """E|error in one column of H|^2 over the noise variance, were the angles exact."""
    inverse, total = inverse_factor(factor), 0.0
    for i in range(len(factor)):
        for j in range(i + 1):
            covariance = 0j
            for k in range(i, len(factor)):
                covariance += inverse[i, k].conjugate() * inverse[j, k]
            total += (1 if i == j else 2) * (covariance * overlaps[i, j]).real
    return total


@shared_step
def _dirichlet(offset: float, antennas: int) -> complex:
    """a(f)^H a(f + offset / Nt)."""
    offset -= antennas * math.floor(offset / antennas + 0.5)
    phase = math.pi * offset
    size = math.sin(phase) / (antennas * math.sin(phase / antennas)) if abs(phase) > 1e-9 else 1.0
    phase *= (antennas - 1 - 2 * (antennas // 2)) / antennas
    return complex(size * math.cos(phase), size * math.sin(phase))


@kernel
def _beamspace(tables: Tables, angles: np.ndarray, gains: np.ndarray) -> np.ndarray:
    """The sum over paths of gain fft(a(f)), from the closed form of a geometric series."""
    cos, sin = tables[CIRCLE][0], tables[CIRCLE][1]
    antennas = len(cos)
    channel = np.zeros((len(gains), antennas), np.complex128)
    shape = np.empty(antennas)
    for k in range(len(angles)):
        nearest = math.floor(angles[k] + 0.5)
        offset, phase = math.pi * (angles[k] - nearest), math.pi * angles[k] / antennas
        c, s, size = math.cos(phase), math.sin(phase), math.sin(offset) / antennas
        for n in range(antennas):
            shape[n] = size * (c * cos[n] + s * sin[n]) / (s * cos[n] - c * sin[n])
        shape[nearest % antennas] = size / math.tan(offset / antennas) if abs(offset) > 1e-9 else 1.0
        phase = offset - 2 * phase * (antennas // 2)
        for m in range(len(gains)):
            gain = gains[m, k] * complex(math.cos(phase), math.sin(phase))
            for n in range(antennas):
                channel[m, n] += gain * complex(shape[n], -size)
    return channel


@kernel
def in_user_terms(
    angles: np.ndarray, gains: np.ndarray, antennas: int, scale: float
) -> tuple[np.ndarray, np.ndarray]:
    """Spatial angles in [-1/2, 1/2) and gains (paths, columns) at antenna 0, strongest first."""
    columns, paths = gains.shape
    power, spatial, scaled = np.empty(paths), np.empty(paths), np.empty((paths, columns), np.complex128)
    for k in range(paths):
        power[k] = 0.0
        for m in range(columns):
            power[k] += squared(gains[m, k])
    for k in range(paths):
        rank = 0
        for other in range(paths):
            rank += power[other] > power[k] or (power[other] == power[k] and other < k)
        spatial[rank] = angles[k] / antennas - math.floor(angles[k] / antennas + 0.5)
        phase = -2 * math.pi * spatial[rank] * (antennas // 2)
        turn = complex(math.cos(phase), math.sin(phase)) * (scale / math.sqrt(antennas))
        for m in range(columns):
            scaled[rank, m] = gains[m, k] * turn
    return spatial, scaled
