"""The compiled search for paths. It is one file because numba's cache does not see changes in another.

Y is (columns, 2, L): real and imaginary parts, with |Y|^2 = 1. Angles are in beams. A `fit` is the tuple
(angles, atoms, factor, gains, residual, misfit): `atoms` holds each b and then each db/d(angle), `factor`
is the Cholesky factor of the Gram matrix of the b, and `misfit` is |residual|^2.
"""

import math

import numpy as np

from streamblocks.estimators.compilation import kernel
from streamblocks.estimators.evidence.steering import OVERSAMPLING

Fit = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray, float]
Tables = tuple[np.ndarray, ...]
Prior = tuple[int, float, np.ndarray]  # Nt, the least that the noise variance can be, remembered angles

MISFIT_FLOOR = 1e-12  # just above the table's own error, so that no path is spent on it
_LONGEST_STEP = 0.3  # beams
_WANDER = 0.1  # beams that a remembered path may have moved
_CLUSTER, _CLUSTER_NATS = 3.0, 1.5  # the price of an angle within so many beams of another path
_POWER_NATS = 1.5  # the price of stating a path's power


@kernel
def _dot(x: np.ndarray, i: int, y: np.ndarray, j: int) -> complex:
    """x[i]^H y[j]."""
    real = imag = 0.0
    for n in range(x.shape[2]):
        real += x[i, 0, n] * y[j, 0, n] + x[i, 1, n] * y[j, 1, n]
        imag += x[i, 0, n] * y[j, 1, n] - x[i, 1, n] * y[j, 0, n]
    return complex(real, imag)


@kernel
def _power(z: complex) -> float:
    return z.real * z.real + z.imag * z.imag


@kernel
def _factorise(matrix: np.ndarray) -> None:
    """Cholesky, in place on the lower triangle. A pivot that rounding has spoilt is lifted."""
    for i in range(len(matrix)):
        for j in range(i + 1):
            value = matrix[i, j]
            for k in range(j):
                value -= matrix[i, k] * matrix[j, k].conjugate()
            if j < i:
                matrix[i, j] = value * (1 / matrix[j, j].real)
            else:
                matrix[i, i] = math.sqrt(max(value.real, 1e-14 * matrix[i, i].real + 1e-100))


@kernel
def _forward(factor: np.ndarray, rows: np.ndarray) -> None:
    """Each row x <- factor^-1 x."""
    for i in range(len(factor)):
        scale = 1 / factor[i, i].real
        for m in range(len(rows)):
            value = rows[m, i]
            for k in range(i):
                value -= factor[i, k] * rows[m, k]
            rows[m, i] = value * scale


@kernel
def _solve(factor: np.ndarray, rows: np.ndarray) -> None:
    """Each row x <- (factor factor^H)^-1 x."""
    _forward(factor, rows)
    for i in range(len(factor) - 1, -1, -1):
        scale = 1 / factor[i, i].real
        for m in range(len(rows)):
            value = rows[m, i] * scale
            rows[m, i] = value
            for k in range(i):
                rows[m, k] -= factor[i, k].conjugate() * value


@kernel
def _inverse_factor(factor: np.ndarray) -> np.ndarray:
    """Row k is column k of factor^-1."""
    rows = np.empty(factor.shape, np.complex128)
    for i in range(len(factor)):
        for j in range(len(factor)):
            rows[i, j] = 1.0 if i == j else 0.0
    _forward(factor, rows)
    return rows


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
def _fit_gains(Y: np.ndarray, angles: np.ndarray, atoms: np.ndarray, ridge: np.ndarray) -> Fit:
    """Least squares, with `ridge` (paths,) on the diagonal: the noise over each gain's prior variance."""
    paths, columns = len(angles), len(Y)
    factor = np.empty((paths, paths), np.complex128)
    gains = np.empty((columns, paths), np.complex128)
    for i in range(paths):
        for j in range(i + 1):
            factor[i, j] = _dot(atoms, i, atoms, j)
        factor[i, i] += ridge[i]
        for m in range(columns):
            gains[m, i] = _dot(atoms, i, Y, m)
    _factorise(factor)
    _solve(factor, gains)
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
        misfit += _dot(residual, m, residual, m).real
    return angles, atoms, factor, gains, residual, misfit


@kernel
def _fit_at(tables: Tables, Y: np.ndarray, angles: np.ndarray, misfit: float) -> Fit:
    """The fit at these angles. The ridge stops close paths from cancelling each other with huge gains."""
    ridge = np.empty(len(angles))
    for k in range(len(angles)):
        ridge[k] = misfit / Y.shape[2]
    return _fit_gains(Y, angles, _interpolate(tables, angles), ridge)


@kernel
def _newton_step(fit: Fit) -> tuple[np.ndarray, float]:
    """The Gauss-Newton step on all angles with the gains projected out, and the fall that it promises."""
    angles, atoms, factor, gains, residual, misfit = fit
    paths = len(angles)
    overlap = np.empty((paths, paths), np.complex128)
    for i in range(paths):
        for j in range(paths):
            overlap[i, j] = _dot(atoms, j, atoms, paths + i)
    _forward(factor, overlap)
    curvature = np.empty((paths, paths), np.complex128)
    step, slope = np.empty((1, paths), np.complex128), np.empty(paths)
    for i in range(paths):
        for j in range(i + 1):
            projected, coupling = _dot(atoms, paths + i, atoms, paths + j), 0j
            for k in range(paths):
                projected -= overlap[i, k].conjugate() * overlap[j, k]
            for m in range(len(gains)):
                coupling += gains[m, i].conjugate() * gains[m, j]
            curvature[i, j] = (projected * coupling).real
        curvature[i, i] += 4 * misfit / residual.size  # damps directions that the noise would decide
        slope[i] = 0.0
        for m in range(len(gains)):
            slope[i] += (gains[m, i].conjugate() * _dot(atoms, paths + i, residual, m)).real
        step[0, i] = slope[i]
    _factorise(curvature)
    _solve(curvature, step)
    promised = 0.0
    for k in range(paths):
        promised += step[0, k].real * slope[k]
        slope[k] = min(max(step[0, k].real, -_LONGEST_STEP), _LONGEST_STEP)
    return slope, promised


@kernel
def _refine(tables: Tables, Y: np.ndarray, fit: Fit, steps: int, tolerance: float) -> tuple[Fit, bool]:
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
            trial = _fit_at(tables, Y, angles, fit[5])
            if trial[5] < fit[5]:
                break
        if not trial[5] < fit[5]:
            return fit, True
        fit = trial
        if promised < tolerance * noise:
            return fit, True
    return fit, False


@kernel
def _spectrum(tables: Tables, residual: np.ndarray) -> np.ndarray:
    """|b^H residual|^2 / |b|^2 at every quarter of a beam: products at half beams, interpolated between."""
    half_beams, weights = tables[2], tables[3]
    length, _, points = half_beams.shape
    spectrum = np.zeros(2 * points, np.float32)
    sums = np.empty((2, points + 3), np.float32)
    for m in range(len(residual)):
        real, imag = sums[0, 1:], sums[1, 1:]
        for g in range(points):
            real[g] = imag[g] = 0
        for n in range(0, length, 2):
            other = min(n + 1, length - 1)
            a, b = np.float32(residual[m, 0, n]), np.float32(residual[m, 1, n])
            c = np.float32(residual[m, 0, other] * (other - n))
            d = np.float32(residual[m, 1, other] * (other - n))
            x, y, u, v = half_beams[n, 0], half_beams[n, 1], half_beams[other, 0], half_beams[other, 1]
            for g in range(points):
                xg, yg, ug, vg = x[g], y[g], u[g], v[g]
                real[g] += a * xg + b * yg + c * ug + d * vg
                imag[g] += b * xg - a * yg + d * ug - c * vg
        for part in range(2):
            ring = sums[part]
            ring[0], ring[points + 1], ring[points + 2] = ring[points], ring[1], ring[2]
            for g in range(points):
                left, right = ring[g + 1], ring[g + 2]
                between = np.float32(0.59) * (left + right) - np.float32(0.095) * (ring[g] + ring[g + 3])
                spectrum[2 * g] += left * left * weights[2 * g]
                spectrum[2 * g + 1] += between * between * weights[2 * g + 1]
    return spectrum


@kernel
def _peak(spectrum: np.ndarray) -> float:
    """The angle of the highest peak."""
    points, best, height = len(spectrum), 0, spectrum[0]
    for g in range(points):
        if spectrum[g] > height:
            best, height = g, spectrum[g]
    left, middle, right = spectrum[best - 1], spectrum[best], spectrum[(best + 1) % points]
    offset = 0.5 * (right - left) / (2 * middle - left - right + 1e-30)
    return (best + offset) / OVERSAMPLING


@kernel
def _weakest(fit: Fit) -> tuple[int, float]:
    """The path whose loss would raise the misfit least, and by how much."""
    inverse, gains = _inverse_factor(fit[2]), fit[3]
    weakest, least = -1, np.inf
    for k in range(len(inverse)):
        variance = power = 0.0
        for j in range(k, len(inverse)):
            variance += _power(inverse[k, j])
        for m in range(len(gains)):
            power += _power(gains[m, k])
        if power < least * variance:
            weakest, least = k, power / variance
    return weakest, least


@kernel
def _changed(angles: np.ndarray, index: int, angle: float) -> np.ndarray:
    """`angles` without entry `index`, or with `angle` added if `index` is past the end."""
    changed = np.empty(len(angles) + (1 if index == len(angles) else -1))
    for k in range(len(changed)):
        changed[k] = angle if k == len(angles) else angles[k + (k >= index)]
    return changed


@kernel
def _noise(fit: Fit, known_noise: float, free_angles: bool) -> float:
    columns, _, length = fit[4].shape
    spent = len(fit[0]) * (columns + 0.5 * free_angles)
    return max(fit[5] / max(columns * length - spent, 0.5), known_noise)


@kernel
def _cost(fit: Fit, prior: Prior, free_angles: bool) -> float:
    """-ln p(Y) in nats, less Y.size ln(pi) / 2: the residual, and each path's gains, power and angle."""
    angles, _, factor, gains, residual, misfit = fit
    antennas, known_noise, remembered = prior
    columns, _, length = residual.shape
    noise = _noise(fit, known_noise, free_angles)
    cost = columns * length * math.log(noise) + misfit / noise
    for k in range(len(factor)):
        strength = one_by_one = 0.0
        for m in range(columns):
            entry = _power(gains[m, k]) * _power(factor[k, k]) / noise
            strength += entry
            one_by_one += 1.5 + math.log1p(entry)
        # Receive beams may see a path with very different powers; the cheaper description counts.
        cost += _POWER_NATS + min(columns * (1 + math.log(max(strength / columns, 1.0))), one_by_one)
        place = math.log(max(antennas / (k + 1), 2.0))
        for other in range(k if free_angles else 0):
            if abs(angles[k] - angles[other]) < _CLUSTER:
                place = min(place, _CLUSTER_NATS)
        for angle in remembered:
            place = min(place, 0.5 * (angles[k] - angle) ** 2 / (_WANDER**2 + 0.15 / (1 + strength)))
        cost += place
        if free_angles:
            cost += 0.5 * math.log1p(strength)
    return cost


@kernel
def _prune(tables: Tables, Y: np.ndarray, fit: Fit, prior: Prior) -> Fit:
    """Drop the weakest path for as long as that lowers the cost."""
    while len(fit[0]):
        weakest, loss = _weakest(fit)
        if weakest < 0 or loss > (25 + 3 * len(Y)) * _noise(fit, prior[1], True):
            break
        fewer = _fit_at(tables, Y, _changed(fit[0], weakest, 0.0), fit[5])
        fewer = _refine(tables, Y, fewer, np.int64(3), 1.0)[0]
        if _cost(fewer, prior, True) > _cost(fit, prior, True):
            break
        fit = fewer
    return fit


@kernel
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
    cos, sin = tables[4][0], tables[4][1]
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
def _error_gain(fit: Fit, antennas: int) -> float:
    """E|error in one column of H|^2 over the noise variance, were the angles exact."""
    angles, inverse = fit[0], _inverse_factor(fit[2])
    total = 0.0
    for i in range(len(angles)):
        for j in range(i + 1):
            covariance = 0j
            for k in range(i, len(angles)):
                covariance += inverse[i, k].conjugate() * inverse[j, k]
            total += (1 if i == j else 2) * (covariance * _dirichlet(angles[i] - angles[j], antennas)).real
    return total


@kernel
def _split(burst: np.ndarray) -> np.ndarray:
    Y = np.empty((len(burst), 2, burst.shape[1]))
    for m in range(len(burst)):
        for n in range(burst.shape[1]):
            Y[m, 0, n], Y[m, 1, n] = burst[m, n].real, burst[m, n].imag
    return Y


@kernel
def _round_work(paths: int, columns: int) -> float:
    """Roughly proportional to the time that adding one more path takes."""
    return columns * (1 + paths / 8) + paths / 2 + paths**2 / 12


@kernel
def _patience(best: Fit) -> float:
    """Nats. Giving up early matters most when much is unexplained, or when pilots are few for the paths."""
    return 12 * math.sqrt(best[5]) + 40 * len(best[0]) / best[4].shape[2] - 0.5


@kernel
def search(
    tables: Tables,
    burst: np.ndarray,
    start: np.ndarray,
    remembered: np.ndarray,
    most_paths: int,
    most_work: float,
    known_noise: float,
) -> tuple[np.ndarray, float, float, int, float, bool]:
    """Add, move and drop paths from the angles `start`, and keep the set with the lowest cost.

    Strong paths hide each other, so the search goes on until it is some nats above its best. Returns
    the angles, their cost and misfit, the number of paths tried, the work done, and whether the search
    ended of its own accord.
    """
    Y, prior = _split(burst), (tables[4].shape[1], known_noise, remembered)
    resuming = len(start) > 0 and len(remembered) > 0 and start[0] == remembered[0]
    fit = _fit_at(tables, Y, start, 0.01)
    if resuming and fit[5] > 0.7:  # the start is of another scene
        fit, prior = _fit_at(tables, Y, start[:0], 0.01), (prior[0], known_noise, remembered[:0])
    fit = _refine(tables, Y, fit, np.int64(4), 3.0)[0]
    if resuming:
        fit = _prune(tables, Y, fit, prior)
    best = fit
    lowest = cost = _cost(fit, prior, True)
    rounds, work, ended = 0, _round_work(len(fit[0]), len(Y)), True
    while fit[5] > 3 * MISFIT_FLOOR:
        before, paths = fit[5], len(fit[0])
        out_of_time = paths > 0 and work + 3 * _round_work(paths, len(Y)) > most_work
        if out_of_time or paths >= most_paths or rounds > 2 * most_paths:
            ended = cost > lowest
            break
        rounds, work = rounds + 1, work + _round_work(paths, len(Y))
        angle = _peak(_spectrum(tables, fit[4]))
        fit = _fit_at(tables, Y, _changed(fit[0], paths, angle), before)
        fit = _refine(tables, Y, fit, np.int64(4), 10.0)[0]
        weakest, loss = _weakest(fit)
        if 0 <= weakest < paths and loss < min(0.5 * (before - fit[5]), 12 * _noise(fit, known_noise, True)):
            fit = _fit_at(tables, Y, _changed(fit[0], weakest, 0.0), fit[5])
        cost = _cost(fit, prior, True)
        if cost < lowest:
            best, lowest = fit, cost
        elif cost > lowest + _patience(best):
            break
    best, settled = _refine(tables, Y, _prune(tables, Y, best, prior), np.int64(20), 0.5)
    work += 2 * _round_work(len(best[0]), len(Y))
    return best[0], _cost(best, prior, True), best[5], rounds, work, ended and settled


@kernel
def spectrum(tables: Tables, burst: np.ndarray) -> np.ndarray:
    """How much of the burst one path explains, at every quarter of a beam."""
    return _spectrum(tables, _split(burst))


@kernel
def conclude(
    tables: Tables,
    burst: np.ndarray,
    angles: np.ndarray,
    misfit: float,
    known_noise: float,
    free_angles: bool,
) -> tuple[np.ndarray, np.ndarray, float, float, float, bool]:
    """The beamspace channel and gains at these angles, the noise variance, E|error|^2, the cost, and
    whether most columns see every path."""
    Y, antennas = _split(burst), tables[4].shape[1]
    fit = _fit_at(tables, Y, angles, misfit)
    noise, cost = (
        _noise(fit, known_noise, free_angles),
        _cost(fit, (antennas, known_noise, angles[:0]), free_angles),
    )
    missed, shared = 0.0, len(Y) > 1
    ridge = np.empty(len(angles))
    for k in range(len(angles)):
        power, seen = 1e-30, 0
        for m in range(len(Y)):
            power += _power(fit[3][m, k])
            seen += _power(fit[3][m, k] * fit[2][k, k]) > 10 * noise
        ridge[k] = noise * len(Y) / power
        shared &= 2 * seen > len(Y)
        # Where some paths barely clear the noise, others lie just under it.
        missed += 3 * noise / (1 + power * _power(fit[2][k, k]) / (50 * noise))
    fit = _fit_gains(Y, angles, fit[1], ridge)
    error = missed + noise * _error_gain(fit, antennas) * (len(Y) + 0.5 * free_angles)
    return _beamspace(tables, angles, fit[3]), fit[3], noise, error, cost, shared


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
            power[k] += _power(gains[m, k])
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
