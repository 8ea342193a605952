"""Clusters of many rays on a flat channel: an angular power profile that is learned from the burst alone."""

from __future__ import annotations

import math
from typing import NamedTuple

from streamblocks.estimators.fit import Burst, Fit
from streamblocks.estimators.measurement import Measurement
from streamblocks.estimators.models.model import FADING_VOLATILITY, Model, is_resolved, overfitting
from streamblocks.estimators.models.profile.posterior import Posterior
from streamblocks.estimators.models.profile.sbl import HalfBeams, Profile, Sample, compressed, effective_rows

_FEWEST_STEPS, _MOST_STEPS = 6, 40
_PROFILE_ERROR = 0.35  # the posterior takes the profile for certain, which one row does not make it
_STEPS_FOR_POSTERIOR = 3  # as much work as that
_FEW_PATHS, _CLEAN_NMSE = 1 / 5, 0.003  # the first is a share of the pilots
# These minimise the error of `auto` over simulated sparse, clustered, miscalibrated and Rayleigh channels, on
# lines and panels of 4 to 256 antennas, at 10 and 30 dB.
_NATS_A_TERM, _LESS_WHEN_FULL, _MORE_FOR_CHOICE, _MORE_ON_A_PANEL = 2.4, 1.7, 0.55, 0.35
_GROWTH_WITH_ROWS, _OFFSET = 0.4, 1.5


class Pace(NamedTuple):
    """The power to which each step is raised, and the nats for each term under which a step is the last."""

    stride: float
    settled: float


PLAIN = Pace(1.0, 0.03)
# Half the steps. It can lose a weak, sharp path, so it is for use beside a model that finds those.
# From a stride of 2 on, the steps overshoot.
QUICK = Pace(1.9, 0.06)


class Clusters(Model):
    name = "clusters"

    def __init__(self, measurement: Measurement, pace: Pace) -> None:
        super().__init__(measurement)
        self._pace = pace

    def least_work(self, burst: Burst) -> float:
        return _FEWEST_STEPS + _STEPS_FOR_POSTERIOR

    def fit(self, burst: Burst, best: Fit | None, allowance: float) -> Fit | None:
        if best is not None and _has_few_paths(best, self.pilot_length):
            return None
        data, measurement, known = burst.data, burst.measurement, burst.noise_var
        dictionary = measurement.table(HalfBeams)
        samples, rows = [Sample(dictionary, compressed(data))], effective_rows(data)
        profile = Profile.flat(dictionary, None if known is None else known * len(data))
        steps, cost, settled = 0, math.inf, False
        while not settled and steps < min(_MOST_STEPS, allowance - _STEPS_FOR_POSTERIOR):
            before = cost
            profile, cost, terms = profile.improved(
                samples, rows, learn_noise=known is None, stride=self._pace.stride
            )
            steps += 1
            settled = steps >= _FEWEST_STEPS and before - cost < self._pace.settled * (terms + 5) / rows
        posterior = Posterior(dictionary, profile)
        channel, noise_var, error, cost = posterior.explain(data)
        terms, work = posterior.terms, steps + _STEPS_FOR_POSTERIOR
        error *= (1 + _PROFILE_ERROR / rows**2) * overfitting(measurement, terms / rows)
        cost += optimism(measurement, terms, rows)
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
            noise_error=noise_var * len(data) * terms,
            volatility=FADING_VOLATILITY,
            unknowns=terms,
        )


def optimism(measurement: Measurement, terms: float, rows: float) -> float:
    """Nats by which a profile fitted to a burst overstates its evidence, like the penalty of AIC."""
    (length, antennas), geometry = measurement.S.shape, measurement.geometry
    each = _NATS_A_TERM - _LESS_WHEN_FULL * terms / length + _MORE_ON_A_PANEL * (geometry.axes > 1)
    each += _MORE_FOR_CHOICE * math.log(max(antennas / length, 1))
    return terms * each * rows**_GROWTH_WITH_ROWS / geometry.polarisations**0.5 - _OFFSET


def _has_few_paths(best: Fit, pilot_length: int) -> bool:
    """Whether the best fit's paths are so few for the pilots that one burst's profile never does better."""
    few = (
        best.model == "paths"
        and best.terms < _FEW_PATHS * pilot_length - 2
        and best.predicted_nmse < _CLEAN_NMSE
    )
    return (few and best.converged) or is_resolved(best, pilot_length)
