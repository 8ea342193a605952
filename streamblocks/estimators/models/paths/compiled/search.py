"""Newtonized OMP over angles, stopped by description length: `paths.search`, compiled for flat channels."""

import math
from typing import NamedTuple

import numpy as np

from streamblocks._jit.compilation import kernel, routine, shared_step, step
from streamblocks.estimators.models.algebra import squared, variances
from streamblocks.estimators.models.paths.compiled.atoms import squared_distance
from streamblocks.estimators.models.paths.compiled.cost import Prior, cell_nats, cost_of, noise_of
from streamblocks.estimators.models.paths.compiled.fitting import (
    MISFIT_FLOOR,
    PathFit,
    first_fit,
    fit_at,
    refine,
    split,
)
from streamblocks.estimators.models.paths.compiled.spectrum import (
    highest_peak,
    raise_flanks,
    residual_spectrum,
)
from streamblocks.estimators.models.paths.compiled.tables import Lines, Scan
from streamblocks.estimators.models.paths.prices import NEIGHBOURHOOD

_FIRST_MISFIT = 0.01  # assumed before any path is fitted; it only sets a ridge
_CERTAIN = 11.0  # times the first spectrum's mean, above which its further peaks are taken without a new one
_OTHER_SCENE = 0.7  # the misfit above which remembered angles are given up

# These trade time against accuracy, and were tuned on simulated paths and clusters.
# For `refine`: the most steps, and the noise variances that a step must promise.
_AT_START = 4, 3.0
_AFTER_ADDING = 4, 10.0
_AFTER_DROPPING = 3, 1.0
_AT_END = 20, 0.5
_SUPERSEDED = 12  # noise variances: an older path that explains less, beside the new one, is dropped
_SURELY_KEPT, _SURELY_KEPT_PER_COLUMN = 25, 3  # noise variances: dropping such a path is not even tried
_PEAK_UNDERSTATES = 1.1  # a path explains up to this much more than its peak on the scan's grid
_LEAST_PRICE = 4  # nats that a path's power and angles cost at the very least
_PATIENCE_FOR_MISFIT, _PATIENCE_FOR_CROWDING, _IMPATIENCE = 12, 60, 0.3  # nats
_UNCROWDED = 3  # paths


class Found(NamedTuple):
    """angles: (paths, axes) in beams
    rounds: paths that were tried
    ended:  whether the search ended of its own accord
    """

    angles: np.ndarray
    cost: float
    misfit: float
    rounds: int
    work: float
    ended: bool


@kernel
def search(
    line_tables: tuple,
    scan_tables: tuple,
    burst: np.ndarray,
    start: np.ndarray,
    remembered: np.ndarray,
    most_paths: int,
    most_work: float,
    known_noise: float,
) -> Found:
    """Add, move and drop paths from the angles `start`, and keep the set with the lowest cost.

    Strong paths hide each other, so the search goes on until it is some nats above its best.
    """
    lines, scan = Lines(*line_tables), Scan(*scan_tables)
    Y, prior = split(lines, burst), Prior(lines.beams, lines.periods, known_noise, remembered)
    resuming = len(start) > 0 and len(remembered) > 0 and start[0, 0] == remembered[0, 0]
    fit = first_fit(lines, Y, start, _FIRST_MISFIT)
    if resuming and fit.misfit > _OTHER_SCENE:
        fit = first_fit(lines, Y, start[:0], _FIRST_MISFIT)
        prior = Prior(lines.beams, lines.periods, known_noise, remembered[:0])
    fit, _ = refine(lines, Y, fit, *_AT_START)
    if resuming:
        fit = _prune(lines, Y, fit, prior)
    best = fit
    lowest = cost = cost_of(fit, prior, free_angles=True)
    rounds, work, ended = 0, 2 * _round_work(fit), True
    spectrum, certain = np.empty((2, 0), np.float32), np.inf
    while fit.misfit > 3 * MISFIT_FLOOR:
        before, paths = fit.misfit, len(fit.angles)
        out_of_time = paths > 0 and work + 3 * _round_work(fit) > most_work
        if out_of_time or paths >= most_paths or rounds > 2 * most_paths:
            ended = cost > lowest
            break
        angles = _resized(fit.angles, paths)
        is_stale = certain < np.inf and highest_peak(scan, spectrum, angles, paths) > certain
        is_stale = is_stale and not _is_beside_another(prior, angles)
        if not is_stale:
            spectrum = residual_spectrum(scan, fit.residual)
            raise_flanks(scan, lines.periods, fit.angles, spectrum)
            height = highest_peak(scan, spectrum, angles, paths)
            if _is_hopeless(fit, prior, angles, height, lowest + _patience(best) - cost):
                break
            certain = _CERTAIN * fit.misfit / lines.pilot_length if paths == 0 else np.inf
        rounds, work = rounds + 1, work + _round_work(fit)
        grown = fit_at(lines, Y, angles, fit)
        if is_stale and before - grown.misfit < certain / 2:  # it was a side lobe, or the scene's own noise
            certain = np.inf
            continue
        fit, _ = refine(lines, Y, grown, *_AFTER_ADDING)
        weakest, loss = _weakest(fit)
        superseded = loss < min(
            0.5 * (before - fit.misfit), _SUPERSEDED * noise_of(fit, known_noise, free_angles=True)
        )
        if superseded and 0 <= weakest < paths:
            fit = fit_at(lines, Y, _resized(fit.angles, weakest), fit)
        cost = cost_of(fit, prior, free_angles=True)
        if cost < lowest:
            best, lowest = fit, cost
        elif cost > lowest + _patience(best):
            break
    best, settled = refine(lines, Y, _prune(lines, Y, best, prior), *_AT_END)
    work += 2 * _round_work(best)
    return Found(
        best.angles, cost_of(best, prior, free_angles=True), best.misfit, rounds, work, ended and settled
    )


@kernel
def burst_spectrum(line_tables: tuple, scan_tables: tuple, burst: np.ndarray) -> np.ndarray:
    """How much of the burst one path explains at each point of the scan."""
    return residual_spectrum(Scan(*scan_tables), split(Lines(*line_tables), burst))


@step
def _is_beside_another(prior: Prior, angles: np.ndarray) -> bool:
    """Of the last of `angles`."""
    last, beside = len(angles) - 1, False
    for k in range(last):
        beside |= squared_distance(prior.periods, angles, last, angles, k) < NEIGHBOURHOOD**2
    return beside


@shared_step
def _is_hopeless(fit: PathFit, prior: Prior, angles: np.ndarray, height: float, slack: float) -> bool:
    """Whether a path at the last of `angles` would surely cost `slack` more, which spares fitting it."""
    paths, columns = len(fit.angles), len(fit.gains)
    if _is_beside_another(prior, angles):  # the peak understates a path that a neighbour half explains
        return False
    for k in range(len(prior.remembered)):
        if squared_distance(prior.periods, angles, paths, prior.remembered, k) < 1:
            return False
    # The other paths will move to help, the more so the fewer the pilots.
    unknowns = len(fit.factor) + fit.angles.size
    share = _PEAK_UNDERSTATES * height / fit.misfit / max(1 - unknowns * columns / fit.samples, 0.01)
    gain = -fit.samples * math.log(max(1 - share, 1e-100))
    return gain + slack < columns + _LEAST_PRICE + cell_nats(prior.beams, paths)


@routine
def _prune(lines: Lines, Y: np.ndarray, fit: PathFit, prior: Prior) -> PathFit:
    """Drop the weakest path for as long as that lowers the cost."""
    while len(fit.angles):
        weakest, loss = _weakest(fit)
        surely_kept = _SURELY_KEPT + _SURELY_KEPT_PER_COLUMN * len(Y)
        if weakest < 0 or loss > surely_kept * noise_of(fit, prior.known_noise, free_angles=True):
            break
        fewer, _ = refine(lines, Y, fit_at(lines, Y, _resized(fit.angles, weakest), fit), *_AFTER_DROPPING)
        if cost_of(fewer, prior, free_angles=True) > cost_of(fit, prior, free_angles=True):
            break
        fit = fewer
    return fit


@routine
def _weakest(fit: PathFit) -> tuple[int, float]:
    """The path whose loss would raise the misfit least, and by about how much."""
    spreads, paths = variances(fit.factor), len(fit.angles)
    weakest, least = -1, np.inf
    for k in range(paths):
        polarisations, loss = len(spreads) // paths, 0.0
        for atom in range(k * polarisations, (k + 1) * polarisations):
            for m in range(len(fit.gains)):
                loss += squared(fit.gains[m, atom]) / spreads[atom]
        if loss < least:
            weakest, least = k, loss
    return weakest, least


@routine
def _resized(angles: np.ndarray, index: int) -> np.ndarray:
    """`angles` without row `index`, or with an empty row added if `index` is past the end."""
    changed = np.empty((len(angles) + (1 if index == len(angles) else -1), angles.shape[1]))
    for k in range(min(len(changed), len(angles))):
        for axis in range(angles.shape[1]):
            changed[k, axis] = angles[k + (k >= index), axis]
    return changed


@step
def _round_work(fit: PathFit) -> float:
    """Roughly proportional to the time that adding one more path takes."""
    size = (len(fit.factor) + fit.angles.size) / 2
    return len(fit.gains) * (1 + size / 8) + size / 2 + size**2 / 12


@shared_step
def _patience(best: PathFit) -> float:
    """Nats. Giving up early matters most when much is unexplained, or when pilots are few for the paths."""
    crowding = max(len(best.angles) - _UNCROWDED, 0) * len(best.gains) / best.samples
    return _PATIENCE_FOR_MISFIT * math.sqrt(best.misfit) + _PATIENCE_FOR_CROWDING * crowding - _IMPATIENCE
