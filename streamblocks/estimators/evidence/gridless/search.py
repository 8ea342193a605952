"""The greedy search for the set of paths with the lowest cost."""

import math

import numpy as np

from streamblocks._jit.compilation import kernel, shared_step, step
from streamblocks.estimators.evidence.gridless.algebra import (
    squared,
    variances,
)
from streamblocks.estimators.evidence.gridless.cost import Prior, cost_of, noise_of
from streamblocks.estimators.evidence.gridless.fitting import (
    MISFIT_FLOOR,
    Fit,
    fit_at,
    refine,
    split,
)
from streamblocks.estimators.evidence.gridless.spectrum import highest_peak, residual_spectrum
from streamblocks.estimators.evidence.gridless.tables import (
    CIRCLE,
    Tables,
)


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
    Y, prior = split(tables, burst), (tables[CIRCLE].shape[1], known_noise, remembered)
    resuming = len(start) > 0 and len(remembered) > 0 and start[0] == remembered[0]
    fit = fit_at(tables, Y, start, 0.01)
    if resuming and fit[5] > 0.7:  # the start is of another scene
        fit, prior = fit_at(tables, Y, start[:0], 0.01), (prior[0], known_noise, remembered[:0])
    fit = refine(tables, Y, fit, np.int64(4), 3.0)[0]
    if resuming:
        fit = _prune(tables, Y, fit, prior)
    best = fit
    lowest = cost = cost_of(fit, prior, True)
    rounds, work, ended = 0, 2 * _round_work(len(fit[0]), len(Y)), True
    while fit[5] > 3 * MISFIT_FLOOR:
        before, paths = fit[5], len(fit[0])
        out_of_time = paths > 0 and work + 3 * _round_work(paths, len(Y)) > most_work
        if out_of_time or paths >= most_paths or rounds > 2 * most_paths:
            ended = cost > lowest
            break
        angle, height = highest_peak(residual_spectrum(tables, fit[4]), fit[0], prior[0])
        if _is_hopeless(fit, prior, angle, height, lowest + _patience(best) - cost):
            break
        rounds, work = rounds + 1, work + _round_work(paths, len(Y))
        fit = fit_at(tables, Y, _changed(fit[0], paths, angle), before)
        fit = refine(tables, Y, fit, np.int64(4), 10.0)[0]
        weakest, loss = _weakest(fit)
        superseded = loss < min(0.5 * (before - fit[5]), 12 * noise_of(fit, known_noise, True))
        if superseded and 0 <= weakest < paths:
            fit = fit_at(tables, Y, _changed(fit[0], weakest, 0.0), fit[5])
        cost = cost_of(fit, prior, True)
        if cost < lowest:
            best, lowest = fit, cost
        elif cost > lowest + _patience(best):
            break
    best, settled = refine(tables, Y, _prune(tables, Y, best, prior), np.int64(20), 0.5)
    work += 2 * _round_work(len(best[0]), len(Y))
    return best[0], cost_of(best, prior, True), best[5], rounds, work, ended and settled


@shared_step
def _is_hopeless(fit: Fit, prior: Prior, angle: float, height: float, slack: float) -> bool:
    """Whether a path at this peak would surely cost `slack` more, which spares fitting it."""
    angles, columns = fit[0], len(fit[3])
    for k in range(len(angles)):
        if abs(angle - angles[k]) < 3:  # the peak understates a path that a neighbour half explains
            return False
    for k in range(len(prior[2])):
        if abs(angle - prior[2][k]) < 1:
            return False
    # The other paths will move to help, the more so the fewer the pilots.
    share = 1.1 * height / fit[5] / max(1 - 2 * len(angles) / fit[6], 0.01)
    gain = -columns * fit[6] * math.log(max(1 - share, 1e-100))
    return gain + slack < columns + 4 + math.log(max(prior[0] / (len(angles) + 1), 2.0))


@kernel
def _prune(tables: Tables, Y: np.ndarray, fit: Fit, prior: Prior) -> Fit:
    """Drop the weakest path for as long as that lowers the cost."""
    while len(fit[0]):
        weakest, loss = _weakest(fit)
        if weakest < 0 or loss > (25 + 3 * len(Y)) * noise_of(fit, prior[1], True):
            break
        fewer = fit_at(tables, Y, _changed(fit[0], weakest, 0.0), fit[5])
        fewer = refine(tables, Y, fewer, np.int64(3), 1.0)[0]
        if cost_of(fewer, prior, True) > cost_of(fit, prior, True):
            break
        fit = fewer
    return fit


@kernel
def _weakest(fit: Fit) -> tuple[int, float]:
    """The path whose loss would raise the misfit least, and by how much."""
    spreads, gains = variances(fit[2]), fit[3]
    weakest, least = -1, np.inf
    for k in range(len(spreads)):
        total = 0.0
        for m in range(len(gains)):
            total += squared(gains[m, k])
        if total < least * spreads[k]:
            weakest, least = k, total / spreads[k]
    return weakest, least


@kernel
def _changed(angles: np.ndarray, index: int, angle: float) -> np.ndarray:
    """`angles` without entry `index`, or with `angle` added if `index` is past the end."""
    changed = np.empty(len(angles) + (1 if index == len(angles) else -1))
    for k in range(len(changed)):
        changed[k] = angle if k == len(angles) else angles[k + (k >= index)]
    return changed


@step
def _round_work(paths: int, columns: int) -> float:
    """Roughly proportional to the time that adding one more path takes."""
    return columns * (1 + paths / 8) + paths / 2 + paths**2 / 12


@shared_step
def _patience(best: Fit) -> float:
    """Nats. Giving up early matters most when much is unexplained, or when pilots are few for the paths."""
    return 12 * math.sqrt(best[5]) + 60 * max(len(best[0]) - 3, 0) / best[6] - 0.3
