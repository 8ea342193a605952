"""The evidence for a set of paths, as the length of a description of the burst."""

import math

import numpy as np

from streamblocks._jit.compilation import shared_step
from streamblocks.estimators.evidence.gridless.algebra import (
    squared,
)
from streamblocks.estimators.evidence.gridless.fitting import (
    Fit,
)

Prior = tuple[int, float, np.ndarray]  # Nt, the least that the noise variance can be, remembered angles

_WANDER = 0.1  # beams that a remembered path may have moved
_CLUSTER, _CLUSTER_NATS = 3.0, 1.5  # the price of an angle within so many beams of another path
_POWER_NATS = 1.5  # the price of stating a path's power


@shared_step
def noise_of(fit: Fit, known_noise: float, free_angles: bool) -> float:
    columns, length = len(fit[3]), fit[6]
    spent = len(fit[0]) * (columns + 0.5 * free_angles)
    return max(fit[5] / max(columns * length - spent, 0.5), known_noise)


@shared_step
def cost_of(fit: Fit, prior: Prior, free_angles: bool) -> float:
    """-ln p(Y) in nats, less Y.size ln(pi) / 2: the residual, and each path's gains, power and angle."""
    angles, _, factor, gains, _, misfit, length = fit
    antennas, known_noise, remembered = prior
    columns = len(gains)
    noise = noise_of(fit, known_noise, free_angles)
    cost = columns * length * math.log(noise) + misfit / noise
    for k in range(len(factor)):
        strength = one_by_one = 0.0
        for m in range(columns):
            entry = squared(gains[m, k]) * squared(factor[k, k]) / noise
            strength += entry
            one_by_one += 1.5 + math.log1p(entry) if columns > 1 else np.inf
        # Receive beams may see a path with very different powers; the cheaper description counts.
        cost += _POWER_NATS + min(columns * (1 + math.log(max(strength / columns, 1.0))), one_by_one)
        place = math.log(max(antennas / (k + 1), 2.0))
        for other in range(k if free_angles else 0):
            if abs(angles[k] - angles[other]) < _CLUSTER:
                place = min(place, _CLUSTER_NATS)
        for old in range(len(remembered)):
            moved = angles[k] - remembered[old]
            place = min(place, 0.5 * moved * moved / (_WANDER**2 + 0.15 / (1 + strength)))
        cost += place
        if free_angles:
            cost += 0.5 * math.log1p(strength)
    return cost
