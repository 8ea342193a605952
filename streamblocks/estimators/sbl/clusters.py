"""Clusters of many rays, learned from the burst alone."""

from __future__ import annotations

import numpy as np

from streamblocks.estimators.evidence.model import Burst, Fit, Model
from streamblocks.estimators.sbl.profile import Profile, compressed, effective_columns

_FEWEST_STEPS, _MOST_STEPS = 4, 40
_TERM_NATS = 1.5  # a profile fitted to the burst flatters it by about this much for each of its terms


class Clusters(Model):
    name = "clusters"

    def fit(self, burst: Burst, rival: Fit | None, allowance: float) -> Fit | None:
        if rival is not None and allowance < _FEWEST_STEPS + 2:
            return None
        data, columns = burst.data, len(burst.data)
        rows, weight = compressed(data), effective_columns(data)
        known = burst.noise_var
        profile = Profile.flat(self.steering, None if known is None else known * columns)
        steps, cost, settled = 0, np.inf, False
        while not settled and steps < min(_MOST_STEPS, max(allowance - 2, 1)):
            profile = profile.improved(rows, weight, learn_noise=known is None)
            white = rows @ profile.whitener
            cost, before = profile.log_determinant + np.vdot(white, white).real, cost
            steps += 1
            settled = steps >= _FEWEST_STEPS and before - cost < 0.01 * (profile.terms + 5) / weight**0.5
        terms, length = profile.terms, data.shape[1]
        return Fit(
            self.name,
            data @ profile.whitener @ profile.filter,
            profile.noise_var / columns,
            profile.error,
            columns * cost - data.size * np.log(columns) + _TERM_NATS * terms,
            terms,
            steps,
            settled,
            work=steps + 2,
        )
