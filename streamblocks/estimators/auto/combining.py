"""Inverse-variance combining of the Kalman filter across a pilot cycle with the models of the array."""

from __future__ import annotations

import math
from collections.abc import Callable

from streamblocks.estimators.auto.budget import Budget
from streamblocks.estimators.backoff import Backoff
from streamblocks.estimators.fit import Burst, Fit, energy
from streamblocks.estimators.models.kalman import KalmanFilter

_USELESS = 4.0  # times the other's error
_LONGEST_FILTER_REST, _LONGEST_MODEL_REST = 256, 16  # bursts
_SETTLING = 6  # bursts that the filter needs, beyond two rounds of all antennas
_SHARPNESS = 1.5  # a power of the variances: both errors hold the same noise, so the better counts for more


class CycleCombiner:
    """The two are weighed by their errors. Whichever is of no use backs off.

    Evidence would not do, since the Kalman filter predicts pilots that it has met before even where it knows
    nothing of the rest of the channel.

    trial_length: bursts in which the filter has sounded every antenna and has settled
    """

    def __init__(self, antennas: int, pilot_length: int, budget: Budget) -> None:
        self._filter, self._budget = KalmanFilter(antennas, pilot_length), budget
        self.trial_length = _SETTLING + 2 * math.ceil(antennas / pilot_length)
        self._filter_turns, self._model_turns = Backoff(_LONGEST_FILTER_REST), Backoff(_LONGEST_MODEL_REST)
        self._useless_for, self._model_error = 0, math.inf

    def explain(self, burst: Burst, by_models: Callable[[Burst], Fit]) -> Fit:
        if not self._filter.age:
            modelled = by_models(burst)
            # With less error than the noise, a model leaves the filter little to gain.
            if modelled.error < modelled.noise_var * burst.data.size or not self._filter_turns.due():
                return modelled
            tracked = self._track(burst)
        else:
            tracked = self._track(burst)
            if tracked and _USELESS * tracked.error < self._model_error and not self._model_turns.due():
                return tracked
            modelled = by_models(burst)
        if tracked is None:
            return modelled
        # The filter assumes nothing, so where the two disagree beyond their errors it is believed.
        modelled.error = max(modelled.error, energy(modelled.channel - tracked.channel) - 2 * tracked.error)
        self._schedule(modelled, tracked)
        better, worse = sorted((modelled, tracked), key=lambda fit: fit.error)
        share = 1 / (1 + (worse.error / (better.error + 1e-300)) ** _SHARPNESS)
        better.channel = better.channel + share * (worse.channel - better.channel)
        return better

    def _track(self, burst: Burst) -> Fit | None:
        if self._budget.begin("tracked") < 1:
            return None
        fit = self._filter.fit(burst)
        self._budget.end("tracked", 1)
        return fit

    def _schedule(self, modelled: Fit, tracked: Fit) -> None:
        self._model_error = modelled.error
        self._model_turns.record(lost=modelled.error > _USELESS * tracked.error)
        self._useless_for = self._useless_for + 1 if tracked.error > _USELESS * modelled.error else 0
        if self._useless_for > self.trial_length:
            self._filter_turns.record(lost=True, times=4)  # so that the gaps soon outgrow the trials
            self._filter.forget()
            self._useless_for = 0
        elif tracked.error < modelled.error and self._filter.age > self.trial_length:
            self._filter_turns.reset()
