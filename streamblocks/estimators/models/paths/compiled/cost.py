"""The description length of a burst by a set of paths. `prices` has the formula."""

import math
from typing import NamedTuple

import numpy as np

from streamblocks._jit.compilation import shared_step, step
from streamblocks.estimators.models.algebra import squared
from streamblocks.estimators.models.paths.compiled.atoms import squared_distance
from streamblocks.estimators.models.paths.compiled.fitting import PathFit
from streamblocks.estimators.models.paths.prices import NEIGHBOUR_NATS, NEIGHBOURHOOD, POWER_NATS

_WANDER = 0.1  # beams that a remembered path may have moved
_ANGLE_SPREAD = 0.15  # squared beams: the error of a fitted angle, times its strength


class Prior(NamedTuple):
    """`beams` and `periods` are those of `Lines`; `known_noise` is the least noise variance."""

    beams: float
    periods: np.ndarray
    known_noise: float
    remembered: np.ndarray


@shared_step
def noise_of(fit: PathFit, known_noise: float, free_angles: bool) -> float:
    spent = fit.gains.size + 0.5 * free_angles * fit.angles.size
    return max(fit.misfit / max(fit.samples - spent, 0.5), known_noise)


@step
def cell_nats(beams: float, paths: int) -> float:
    """The price of one more path's beam, where their order does not matter."""
    return math.log(max(beams / (paths + 1), 2.0))


@shared_step
def cost_of(fit: PathFit, prior: Prior, free_angles: bool) -> float:
    """-ln p(Y) in nats, less Y.size ln(pi) / 2: the residual, and each path's gains, power and angles."""
    angles, factor, gains = fit.angles, fit.factor, fit.gains
    paths, axes = angles.shape
    noise = noise_of(fit, prior.known_noise, free_angles)
    cost = fit.samples * math.log(noise) + fit.misfit / noise
    for k in range(paths):
        polarisations, entries = len(factor) // paths, gains.size // paths
        strength = one_by_one = 0.0
        for atom in range(k * polarisations, (k + 1) * polarisations):
            for m in range(len(gains)):
                entry = squared(gains[m, atom]) * squared(factor[atom, atom]) / noise
                strength += entry
                one_by_one += POWER_NATS + math.log1p(entry) if entries > 1 else np.inf
        # Receive beams may see a path with very different powers; the cheaper description counts.
        cost += POWER_NATS + min(entries * (1 + math.log(max(strength / entries, 1.0))), one_by_one)
        cell = cell_nats(prior.beams, k)
        for other in range(k if free_angles else 0):
            if squared_distance(prior.periods, angles, k, angles, other) < NEIGHBOURHOOD**2:
                cell = min(cell, NEIGHBOUR_NATS * axes)
        for old in range(len(prior.remembered)):
            moved = squared_distance(prior.periods, angles, k, prior.remembered, old)
            cell = min(cell, 0.5 * moved / (_WANDER**2 + _ANGLE_SPREAD / (1 + strength)))
        cost += cell
        if free_angles:
            cost += 0.5 * axes * math.log1p(strength)
    return cost
