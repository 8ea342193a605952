"""The warnings that `auto` gives, each once."""

from __future__ import annotations

import warnings

import numpy as np

from streamblocks.estimators.auto.noise_weights import NoiseWeights
from streamblocks.estimators.fit import Burst, Fit
from streamblocks.estimators.result import POOR_NMSE, EstimateWarning, warn_of_poor_estimate

_CALLER = 6  # the stack level of whoever called `estimate`, seen from `emit`
_BURSTS_TO_SHOW_NOISE = 3
_MERE_GUESS = 3.0  # the caution above which the prediction rests on a guess at the noise
_NOTABLE_WEIGHT = 0.25  # 12 dB more noise
_NAMED = 8  # antennas or pilots in a warning


class Warnings:
    """`patience` is the number of poor estimates in a row that is worth a warning."""

    def __init__(self, pilot_length: int, patience: int, cycle_would_help: bool) -> None:
        self._pilot_length, self._patience, self._cycle_would_help = pilot_length, patience, cycle_would_help
        self._poor_for = self._unseen_for = 0
        self._worst = 0.0
        self._texts: dict[str, str] = {}
        self._said: set[str] = set()

    def watch(self, burst: Burst, fit: Fit) -> None:
        predicted, unseen = fit.predicted_nmse, fit.caution > _MERE_GUESS and not burst.shows_noise
        self._poor_for = self._poor_for + 1 if predicted > POOR_NMSE and fit.caution <= _MERE_GUESS else 0
        if self._poor_for >= self._patience:
            self._worst = max(self._worst, predicted)
        self._unseen_for = self._unseen_for + 1 if unseen else 0
        if self._unseen_for >= (_BURSTS_TO_SHOW_NOISE if burst.in_stream else 1):
            self._texts["unseen"] = (
                f"the noise cannot be seen: the channel fills all that {self._pilot_length} pilots measure, "
                "so the predicted NMSE is a cautious guess. Give the noise variance, or use more pilots"
            )

    def watch_weights(self, noise: NoiseWeights) -> None:
        for kind, weights in (("receive antenna", noise.antennas.weights), ("pilot", noise.pilots.weights)):
            if (
                weights is not None
                and kind not in self._texts
                and len(noisy := np.flatnonzero(weights < _NOTABLE_WEIGHT))
            ):
                named = ", ".join(map(str, noisy[:_NAMED])) + f" and {len(noisy) - _NAMED} more" * (
                    len(noisy) > _NAMED
                )
                subject = f"{kind} {named} is" if len(noisy) == 1 else f"{kind}s {named} are"
                self._texts[kind] = (
                    f"{subject} far noisier than the rest (counting from 0), as with a bad cable or an "
                    "interferer, and so given less weight"
                )

    def emit(self) -> None:
        if self._worst and "poor" not in self._said:
            self._said.add("poor")
            warn_of_poor_estimate(
                self._worst,
                self._pilot_length,
                cycle_would_help=self._cycle_would_help,
                stacklevel=_CALLER + 1,
            )
        for kind in [kind for kind in self._texts if kind not in self._said]:
            self._said.add(kind)
            warnings.warn(self._texts[kind], EstimateWarning, stacklevel=_CALLER)
