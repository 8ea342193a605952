"""The warnings that `auto` gives, each once."""

from __future__ import annotations

import warnings

from streamblocks.estimators.models.model import Burst, Fit
from streamblocks.estimators.result import POOR_NMSE, EstimateWarning, warn_of_poor_estimate

_CALLER = 5  # the stack level of whoever called `estimate`, seen from `sound`
_BURSTS_TO_SHOW_NOISE = 3
_MERE_GUESS = 3.0  # the caution above which the prediction rests on a guess at the noise


class Alarms:
    """`patience` is the number of poor estimates in a row that is worth a warning."""

    def __init__(self, pilot_length: int, patience: int, cycle_would_help: bool) -> None:
        self._pilot_length, self._patience, self._cycle_would_help = pilot_length, patience, cycle_would_help
        self._poor_for = self._unseen_for = 0
        self._worst = 0.0
        self._noise_is_unseen = self._said_poor = self._said_unseen = False

    def watch(self, burst: Burst, fit: Fit) -> None:
        predicted, unseen = fit.predicted_nmse, fit.caution > _MERE_GUESS and not burst.shows_noise
        self._poor_for = self._poor_for + 1 if predicted > POOR_NMSE and fit.caution <= _MERE_GUESS else 0
        if self._poor_for >= self._patience:
            self._worst = max(self._worst, predicted)
        self._unseen_for = self._unseen_for + 1 if unseen else 0
        self._noise_is_unseen |= self._unseen_for >= (_BURSTS_TO_SHOW_NOISE if burst.in_stream else 1)

    def sound(self) -> None:
        if self._worst and not self._said_poor:
            self._said_poor = True
            warn_of_poor_estimate(
                self._worst,
                self._pilot_length,
                cycle_would_help=self._cycle_would_help,
                stacklevel=_CALLER + 1,
            )
        if self._noise_is_unseen and not self._said_unseen:
            self._said_unseen = True
            warnings.warn(
                f"the noise cannot be seen: the channel fills all that {self._pilot_length} pilots measure, "
                "so the predicted NMSE is a cautious guess. Give the noise variance, or use more pilots",
                EstimateWarning,
                stacklevel=_CALLER,
            )
