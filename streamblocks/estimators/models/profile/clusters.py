"""Clusters of many rays, learned from the burst alone."""

from __future__ import annotations

import math
from typing import NamedTuple

from streamblocks.estimators.measurement.operator import Steering
from streamblocks.estimators.models.model import Burst, Fit, Model, overfitting
from streamblocks.estimators.models.profile.posterior import Posterior
from streamblocks.estimators.models.profile.sbl import Profile, Sample, compressed, effective_columns

_FEWEST_STEPS, _MOST_STEPS = 6, 40
_DOUBT = 0.35  # the posterior takes the profile for certain, which one column does not make it
_STEPS_TO_CONCLUDE = 3  # as much work as that


class Pace(NamedTuple):
    """The power to which each step is raised, and the nats for each term under which a step is the last."""

    stride: float
    settled: float


PLAIN = Pace(1.0, 0.03)
# Half the steps. It can lose a weak, sharp path, so it suits a contest in which another model finds those.
# From a stride of 2 on, the steps overshoot.
HURRIED = Pace(1.9, 0.06)


class Clusters(Model):
    name = "clusters"

    def __init__(self, steering: Steering, pace: Pace) -> None:
        super().__init__(steering)
        self._pace = pace

    def prepare(self, burst: Burst) -> None:
        self.fit(burst, None, self.least_work(burst))

    def least_work(self, burst: Burst) -> float:
        return _FEWEST_STEPS + _STEPS_TO_CONCLUDE

    def fit(self, burst: Burst, rival: Fit | None, allowance: float) -> Fit | None:
        if rival is not None and _is_resolved(rival, self.pilot_length):
            return None
        data, steering, known = burst.data, burst.steering, burst.noise_var
        samples, columns = [Sample(steering, compressed(data))], effective_columns(data)
        profile = Profile.flat(steering, None if known is None else known * len(data))
        steps, cost, settled = 0, math.inf, False
        while not settled and steps < min(_MOST_STEPS, allowance - _STEPS_TO_CONCLUDE):
            before = cost
            profile, cost, terms = profile.improved(
                samples, columns, learn_noise=known is None, stride=self._pace.stride
            )
            steps += 1
            settled = steps >= _FEWEST_STEPS and before - cost < self._pace.settled * (terms + 5) / columns
        posterior = Posterior(steering, profile)
        channel, noise_var, error, cost = posterior.explain(data)
        terms, work = posterior.terms, steps + _STEPS_TO_CONCLUDE
        error *= (1 + _DOUBT / columns**2) * overfitting(steering, terms / columns)
        cost += flattery(steering, terms, columns)
        return Fit(
            self.name,
            channel,
            noise_var,
            error,
            cost,
            terms,
            steps,
            settled,
            work,
            volatility=0.4,
            unknowns=terms,
        )


def flattery(steering: Steering, terms: float, columns: float) -> float:
    """Nats by which a profile fitted to a burst overstates its evidence.

    The constants minimise the error of the blend over simulated sparse, clustered, miscalibrated and Rayleigh
    channels on lines and panels of 4 to 256 antennas, at 10 and 30 dB.
    """
    (length, antennas), geometry = steering.S.shape, steering.geometry
    each = (
        2.4 - 1.7 * terms / length + 0.55 * math.log(max(antennas / length, 1)) + 0.35 * (geometry.axes > 1)
    )
    return terms * each * columns**0.4 / geometry.polarisations**0.5 - 1.5


def _is_resolved(rival: Fit, pilot_length: int) -> bool:
    """Whether the rival's paths are so few for the pilots that one burst's profile never does better."""
    few = rival.model == "paths" and rival.terms < pilot_length / 5 - 2 and rival.predicted_nmse < 0.003
    return (few and rival.converged) or rival.is_clean(pilot_length)
