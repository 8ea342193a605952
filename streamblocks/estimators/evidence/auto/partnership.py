"""Under a pilot cycle, the tracker and the models of the array each do what the other cannot."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from streamblocks.estimators.auto.backoff import Backoff
from streamblocks.estimators.auto.budget import Budget
from streamblocks.estimators.models.kalman import Tracker
from streamblocks.estimators.models.model import Burst, Fit

_USELESS = 4.0  # times the other's error
_LONGEST_REST = 256  # bursts


class Partnership:
    """Their estimates are weighed by their errors, not their evidence: the tracker foretells pilots that it
    has met before, whatever it knows of the rest. Whichever is of no use rests for longer and longer.

    trial_length: bursts in which the tracker has heard every antenna and has settled
    """

    def __init__(self, antennas: int, pilot_length: int, budget: Budget) -> None:
        self._tracker, self._budget = Tracker(antennas, pilot_length), budget
        self.trial_length = 6 + 2 * math.ceil(antennas / pilot_length)
        self._tracker_turns, self._model_turns = Backoff(_LONGEST_REST), Backoff(16)
        self._useless_for, self._model_error = 0, math.inf

    def explain(self, burst: Burst, by_models: Callable[[Burst], Fit]) -> Fit:
        S = burst.steering.S  # before any calibration is folded in
        if not self._tracker.age:
            modelled = by_models(burst)
            # With less error than the noise, a model leaves the tracker little to gain.
            if modelled.error < modelled.noise_var * burst.data.size or not self._tracker_turns.due():
                return modelled
            tracked = self._track(burst, S)
        else:
            tracked = self._track(burst, S)
            if tracked and _USELESS * tracked.error < self._model_error and not self._model_turns.due():
                return tracked
            modelled = by_models(burst)
        if tracked is None:
            return modelled
        # The tracker assumes nothing, so where the two disagree beyond their errors it is believed.
        difference = modelled.channel - tracked.channel
        modelled.error = max(modelled.error, np.vdot(difference, difference).real - 2 * tracked.error)
        self._review(modelled, tracked)
        return _weighed(modelled, tracked)

    def _track(self, burst: Burst, S: np.ndarray) -> Fit | None:
        if self._budget.begin("tracked") < 1:
            return None
        fit = self._tracker.fit(burst, S)
        self._budget.end("tracked", 1)
        return fit

    def _review(self, modelled: Fit, tracked: Fit) -> None:
        self._model_error = modelled.error
        self._model_turns.record(lost=modelled.error > _USELESS * tracked.error)
        self._useless_for = self._useless_for + 1 if tracked.error > _USELESS * modelled.error else 0
        if self._useless_for > self.trial_length:
            for _ in range(3):  # so that the rests soon outgrow the trials
                self._tracker_turns.record(lost=True)
            self._tracker.forget()
            self._useless_for = 0
        elif tracked.error < modelled.error and self._tracker.age > self.trial_length:
            self._tracker_turns.reset()


def _weighed(first: Fit, second: Fit) -> Fit:
    """The better, moved towards the other. Both heard the same noise, so the error is not taken to fall."""
    better, worse = sorted((first, second), key=lambda fit: fit.error)
    share = 1 / (1 + (worse.error / (better.error + 1e-300)) ** 1.5)
    better.channel = better.channel + share * (worse.channel - better.channel)
    return better
