"""The LMMSE estimate of the paths' gains at known angles, the channel that they give, and its error."""

import math
from typing import NamedTuple

import numpy as np

from streamblocks._jit.compilation import kernel, routine, shared_step
from streamblocks._jit.lanes import DOUBLES, address, lane_count, load, shifted, store, zeros
from streamblocks.estimators.models.algebra import dot, factorise, inverse_factor, solve, squared
from streamblocks.estimators.models.paths.compiled.atoms import line_phase
from streamblocks.estimators.models.paths.compiled.cost import Prior, cost_of, noise_of
from streamblocks.estimators.models.paths.compiled.fitting import PathFit, first_fit, split
from streamblocks.estimators.models.paths.compiled.tables import Lines

# Powers are in units of a gain's noise variance.
_WEAKEST_PRIOR = 0.2
_CLEARLY_SEEN = 10.0
_UNEVEN_NATS = 0.6  # by which the mean log power falls short of the log mean power; 0.58 for Rayleigh gains
# Where some paths barely clear the noise, others lie just under it. Fitted on simulated channels.
_BARELY_CLEAR, _MISSED_EACH = 50.0, 3.0
_MISSED_IF_TRACKED = 0.3  # of those, since a weak path that was found once is kept


class PathPosterior(NamedTuple):
    """channel:     in beamspace for a lattice, where that has a closed form, and else at the antennas
    gains:       (rows, paths x polarisations)
    noise_error: the energy of the error that noise causes in the gains and angles
    missed:      that of the paths that were too weak to find
    shared:      whether most rows see every path
    """

    channel: np.ndarray
    gains: np.ndarray
    noise_var: float
    noise_error: float
    missed: float
    cost: float
    shared: bool


@kernel
def path_posterior(
    line_tables: tuple,
    antennas: np.ndarray,
    circles: np.ndarray,
    angle_error: float,
    burst: np.ndarray,
    angles: np.ndarray,
    misfit: float,
    known_noise: float,
    looseness: float,
) -> PathPosterior:
    """The first four are from `PathTables`. `looseness` is as in `Tracked`, and 0 for beams."""
    lines, polarisations = Lines(*line_tables), len(antennas)
    Y, waves = split(lines, burst), _waves(lines, circles, angles, antennas.shape[1] // len(lines.ramps))
    fit = first_fit(lines, Y, angles, misfit)
    noise, count = noise_of(fit, known_noise, looseness > 0), len(fit.factor)
    priors, missed, shared = _gain_priors(fit, noise)
    gram, overlaps = np.empty((count, count), np.complex128), np.empty((count, count), np.complex128)
    for i in range(count):
        for j in range(i + 1):
            gram[i, j], overlaps[i, j] = dot(fit.atoms, i, fit.atoms, j), 0
            if (i - j) % polarisations == 0:
                overlaps[i, j] = dot(waves, j // polarisations, waves, i // polarisations)
    error = angle_error / polarisations * noise * _error_gain(fit.factor, overlaps) * looseness
    if looseness > 0:
        missed *= _MISSED_IF_TRACKED + (1 - _MISSED_IF_TRACKED) * looseness

    gains, factor = np.empty((len(Y), count), np.complex128), np.empty((count, count), np.complex128)
    for m in range(len(Y)):
        for i in range(count):
            for j in range(i + 1):
                factor[i, j] = gram[i, j]
            factor[i, i] += noise / priors[m, i]
            gains[m, i] = dot(fit.atoms, i, Y, m)
        factorise(factor)
        solve(factor, gains[m : m + 1])
        error += noise * _error_gain(factor, overlaps)
    cost = cost_of(fit, Prior(lines.beams, lines.periods, known_noise, angles[:0]), looseness > 0)
    return PathPosterior(_added_up(waves, gains, antennas), gains, noise, error, missed, cost, shared)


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
            seen += squared(gains[m, k]) > _CLEARLY_SEEN * unit
        # Receive beams can see one path with very different powers, and then each gets its own prior.
        uneven = log_total < columns * (math.log1p(total / columns / unit) - _UNEVEN_NATS)
        for m in range(columns):
            own = max(squared(gains[m, k]) - unit, _WEAKEST_PRIOR * unit)
            priors[m, k] = own if uneven else max(total / columns, _WEAKEST_PRIOR * unit)
        shared &= 2 * seen > columns
        missed += _MISSED_EACH * noise / (1 + total / (_BARELY_CLEAR * unit))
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
    sites = line_count * line_length
    waves = np.empty((len(angles), 2, -(-sites // DOUBLES) * DOUBLES))
    across, along = np.empty(line_count, np.complex128), np.empty(line_length, np.complex128)
    for k in range(len(angles)):
        across[0] = along[0] = 1
        if len(circles):
            _spread_over_beams(angles[k, -1], circles[-1], along)
        if len(circles) == 2:
            _spread_over_beams(angles[k, 0], circles[0], across)
        for line in range(line_count):
            weight = across[line] if len(circles) else line_phase(lines, angles, k, line) / math.sqrt(sites)
            for n in range(line_length):
                value = weight * along[n]
                waves[k, 0, line * line_length + n], waves[k, 1, line * line_length + n] = (
                    value.real,
                    value.imag,
                )
        for n in range(sites, waves.shape[2]):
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
