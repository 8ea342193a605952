"""Clusters of many rays, learned from the burst alone."""

from __future__ import annotations

import math

import numpy as np

from streamblocks.estimators.evidence.model import Burst, Fit, Model
from streamblocks.estimators.evidence.sbl.profile import Profile, compressed, effective_columns

_FEWEST_STEPS, _MOST_STEPS = 6, 40


class Clusters(Model):
    name = "clusters"

    def least_work(self, burst: Burst) -> float:
        return _FEWEST_STEPS + 2

    def fit(self, burst: Burst, rival: Fit | None, allowance: float) -> Fit | None:
        if rival is not None and _is_resolved(rival, burst.data.shape[1]):
            return None
        data, columns = burst.data, len(burst.data)
        rows, weight = compressed(data), effective_columns(data)
        known = burst.noise_var
        profile = Profile.flat(self.steering, None if known is None else known * columns)
        steps, cost, settled = 0, np.inf, False
        while not settled and steps < min(_MOST_STEPS, allowance - 2):
            profile = profile.improved(rows, weight, learn_noise=known is None)
            white = rows @ profile.whitener
            cost, before = profile.log_determinant + np.vdot(white, white).real, cost
            steps += 1
            settled = steps >= _FEWEST_STEPS and float(before - cost) < 0.03 * (profile.terms + 5) / weight
        channel, noise_var, error, cost = profile.explain(data)
        error *= 1 + 1.3 / weight**2  # the posterior takes the profile for certain
        cost += self._flattery(profile.terms, weight)
        return Fit(self.name, channel, noise_var, error, cost, profile.terms, steps, settled, work=steps + 2)

    def _flattery(self, terms: float, columns: float) -> float:
        """Nats by which a profile fitted to the burst overstates its evidence.

        The constants minimise the error of the blend over simulated sparse, clustered and Rayleigh channels
        with 16 to 128 pilots at 10 to 30 dB.
        """
        length, antennas = self.steering.S.shape
        each = 3.5 - 2.7 * terms / length + 0.45 * math.log(max(antennas / length, 1))
        return terms * each * columns**0.4 - 2.5


def _is_resolved(rival: Fit, pilot_length: int) -> bool:
    """Whether the rival's paths are so few for the pilots that one burst's profile never does better."""
    few = rival.model == "paths" and rival.terms < pilot_length / 5 - 2 and rival.predicted_nmse < 0.003
    return (few and rival.converged) or rival.is_clean(pilot_length)
