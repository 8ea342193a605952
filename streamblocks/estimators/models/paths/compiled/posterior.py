"""From the angles to the channel and its expected error."""

import math

import numpy as np

from streamblocks._jit.compilation import kernel, routine, shared_step
from streamblocks._jit.lanes import DOUBLES, address, lane_count, load, shifted, store, zeros
from streamblocks.estimators.models.algebra import dot, factorise, inverse_factor, solve, squared
from streamblocks.estimators.models.paths.compiled.atoms import line_phase
from streamblocks.estimators.models.paths.compiled.cost import Prior, cost_of, noise_of
from streamblocks.estimators.models.paths.compiled.fitting import PathFit, first_fit, split
from streamblocks.estimators.models.paths.compiled.tables import Lines

MEAN, VARIANCE = range(2)
"""The first axis of a forecast."""


@kernel
def conclude(
    line_tables: tuple,
    antennas: np.ndarray,
    circles: np.ndarray,
    angle_error: float,
    burst: np.ndarray,
    angles: np.ndarray,
    misfit: float,
    known_noise: float,
    looseness: float,
    forecast: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, float, float, float, bool]:
    """The posterior mean of the channel and of the gains at these angles.

    The channel is in beamspace for a lattice, where that has a closed form, and else on the antennas.

    `looseness` is the share of the angles that this burst alone decided. `forecast` is empty, or holds a mean
    and a variance for each gain, (2, columns, atoms). Also returns the noise variance, E|error|^2, the cost
    and whether most columns see every path.
    """
    lines, polarisations = Lines(*line_tables), len(antennas)
    Y, waves = split(lines, burst), _waves(lines, circles, angles, antennas.shape[1] // len(lines.ramps))
    fit = first_fit(lines, Y, angles, misfit)
    noise, count = noise_of(fit, known_noise, looseness > 0), len(fit.factor)
    priors, error, shared = _gain_priors(fit, noise)
    gram, overlaps = np.empty((count, count), np.complex128), np.empty((count, count), np.complex128)
    for i in range(count):
        for j in range(i + 1):
            gram[i, j], overlaps[i, j] = dot(fit.atoms, i, fit.atoms, j), 0
            if (i - j) % polarisations == 0:
                overlaps[i, j] = dot(waves, j // polarisations, waves, i // polarisations)
    if looseness > 0:
        error *= 0.3 + 0.7 * looseness  # a weak path that has been tracked is less likely missed
        error += angle_error / polarisations * noise * _error_gain(fit.factor, overlaps) * looseness

    gains, factor = np.empty((len(Y), count), np.complex128), np.empty((count, count), np.complex128)
    for m in range(len(Y)):
        for i in range(count):
            mean, variance = 0j, priors[m, i]
            if len(forecast) and forecast[VARIANCE, m, i].real < variance:
                mean, variance = forecast[MEAN, m, i], forecast[VARIANCE, m, i].real
            for j in range(i + 1):
                factor[i, j] = gram[i, j]
            factor[i, i] += noise / variance
            gains[m, i] = dot(fit.atoms, i, Y, m) + mean * (noise / variance)
        factorise(factor)
        solve(factor, gains[m : m + 1])
        error += noise * _error_gain(factor, overlaps)
    cost = cost_of(fit, Prior(lines.beams, lines.periods, known_noise, angles[:0]), looseness > 0)
    return _added_up(waves, gains, antennas), gains, noise, error, cost, shared


@routine
def _gain_priors(fit: PathFit, noise: float) -> tuple[np.ndarray, float, bool]:
    """Each gain's prior variance, the power likely missed, and whether most columns see every path."""
    factor, gains = fit.factor, fit.gains
    columns, count = gains.shape
    priors, missed, shared = np.empty((columns, count)), 0.0, columns > 1
    for k in range(count):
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


@routine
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


@routine
def _waves(lines: Lines, circles: np.ndarray, angles: np.ndarray, line_length: int) -> np.ndarray:
    """Split: each path's channel at unit norm, line after line."""
    line_count = len(lines.ramps)
    places = line_count * line_length
    waves = np.empty((len(angles), 2, -(-places // DOUBLES) * DOUBLES))
    across, along = np.empty(line_count, np.complex128), np.empty(line_length, np.complex128)
    for k in range(len(angles)):
        across[0] = along[0] = 1
        if len(circles):
            _spread_over_beams(angles[k, -1], circles[-1], along)
        if len(circles) == 2:
            _spread_over_beams(angles[k, 0], circles[0], across)
        for line in range(line_count):
            weight = across[line] if len(circles) else line_phase(lines, angles, k, line) / math.sqrt(places)
            for n in range(line_length):
                value = weight * along[n]
                waves[k, 0, line * line_length + n], waves[k, 1, line * line_length + n] = (
                    value.real,
                    value.imag,
                )
        for n in range(places, waves.shape[2]):
            waves[k, 0, n] = waves[k, 1, n] = 0
    return waves


@shared_step
def _spread_over_beams(angle: float, circle: np.ndarray, beams: np.ndarray) -> None:
    """The unitary DFT of a wave of unit norm along one axis, from the closed form of a geometric series."""
    count, nearest = len(beams), math.floor(angle + 0.5)
    offset, phase = math.pi * (angle - nearest), math.pi * angle / count
    c, s, size = math.cos(phase), math.sin(phase), math.sin(offset) / count
    phase = offset - 2 * phase * (count // 2)
    turn = complex(math.cos(phase), math.sin(phase))
    for n in range(count):
        cos, sin = circle[0, n], circle[1, n]
        beams[n] = turn * complex(size * (c * cos + s * sin) / (s * cos - c * sin), -size)
    peak = size / math.tan(offset / count) if abs(offset) > 1e-9 else 1.0
    beams[nearest % count] = turn * complex(peak, -size)


@routine
def _added_up(waves: np.ndarray, gains: np.ndarray, antennas: np.ndarray) -> np.ndarray:
    polarisations, length = len(antennas), waves.shape[2]
    channel, sums = np.empty((len(gains), antennas.size), np.complex128), np.empty((2, length))
    for m in range(len(gains)):
        for p in range(polarisations):
            for n in range(0, length, lane_count(address(sums))):
                real = imag = zeros(address(sums))
                for k in range(len(waves)):
                    wave, gain = shifted(address(waves), 2 * k * length + n), gains[m, k * polarisations + p]
                    x, y = load(wave, 0), load(wave, length)
                    real, imag = real + x * gain.real - y * gain.imag, imag + y * gain.real + x * gain.imag
                store(address(sums), n, real)
                store(address(sums), length + n, imag)
            for n in range(antennas.shape[1]):
                channel[m, antennas[p, n]] = complex(sums[0, n], sums[1, n])
    return channel
