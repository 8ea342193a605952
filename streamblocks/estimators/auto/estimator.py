"""The estimator with nothing to tune: Bayesian model selection among all our models of the channel."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from streamblocks._checks import positive_number, whole_number
from streamblocks.errors import InputError
from streamblocks.estimators.auto import calibration
from streamblocks.estimators.auto.combining import CycleCombiner
from streamblocks.estimators.auto.model_based import ModelBased
from streamblocks.estimators.auto.warnings import Warnings
from streamblocks.estimators.coherence import Ambiguity, find_ambiguity
from streamblocks.estimators.fit import Burst, Fit
from streamblocks.estimators.measurement import Measurement
from streamblocks.estimators.measurement.coverage import Coverage
from streamblocks.estimators.models import kalman
from streamblocks.estimators.models.delay_profile import DelayProfile
from streamblocks.estimators.models.dense import Dense
from streamblocks.estimators.models.model import Model
from streamblocks.estimators.models.paths.model import Paths, Taps
from streamblocks.phy import Pilots
from streamblocks.phy.antennas import AntennaArray, ArraySpec

MAX_HORIZON = 64
_FEWEST_FOR_PATHS = 8  # antennas, where there are enough pilots for taps, which then cost little more


class Auto(ModelBased):
    """Needs neither the sparsity, nor the noise, nor the delay spread, nor the kind of channel.

    memory:      start from the last burst's paths and profiles, smooth along the stream, and learn the
                 antennas' gains. Under a pilot cycle it also tracks the channel itself
    predict:     give the channel this many bursts ahead. It needs memory
    time_budget: seconds per burst. Models are cut short or left out to meet it, but one always runs
    sparsity:    passed to DC-GPSR, which is one of the models of a flat channel

    On a flat channel the first estimate whose predicted NMSE is above -6 dB raises a `NotSparseWarning`;
    later ones do not, until `reset`.

    details: "model", the one with the most weight: "beams", "paths", "taps", "clusters", "learned", "tracked"
    or "dense"; "columns" when each column of R was solved alone, and "silence" for a zero burst. Taps and
    paths on subcarriers add their "delays", in taps.
    """

    _needs_geometry = False

    _must_calibrate = False
    """Set by a caller that wants the gains, even from pilots so many that the estimate does not need them."""

    def __init__(
        self,
        S: ArrayLike | Pilots,
        sparsity: int | None = None,
        *,
        memory: bool = True,
        time_budget: float | None = None,
        array: ArraySpec = None,
        predict: int = 0,
    ) -> None:
        super().__init__(S, sparsity, memory=memory, array=array)
        if time_budget is not None:
            self._budget.seconds = positive_number("time_budget", time_budget)
        self._horizon, cycle = whole_number("predict", predict, 0, MAX_HORIZON), len(self._matrices)
        if self._horizon and not memory:
            raise InputError("predict needs memory, and so one worker")
        coverages = (self._measurement(index).table(Coverage) for index in range(cycle))
        if self._horizon and not self._is_flat and not all(each.misses_only_edges for each in coverages):
            raise InputError("predict needs pilots that reach the whole band in every burst")
        self._has_taps = not self._is_flat and self.pilot_length >= 2 * self.antennas
        self._tracks = self.stateful and self._is_flat and cycle > 1 and self.antennas <= kalman.MAX_ANTENNAS
        self._calibrates = (
            self.stateful and self._array.has_geometry and self.antennas <= calibration.MAX_ANTENNAS
        )

    @property
    def calibrated_array(self) -> AntennaArray:
        """The array with the gains learned so far, on top of any that it was given."""
        if (learned := self._calibration.gains) is None:
            return self._array
        return self._array.with_gains(learned if self._array.gains is None else learned * self._array.gains)

    def _models(self, measurement: Measurement) -> list[Model]:
        if not measurement.is_flat:
            return self._wideband_models(measurement)
        if not self._array.has_geometry:
            return [Dense(measurement)]
        from streamblocks.estimators.models.beams import Beams
        from streamblocks.estimators.models.paths.compiled.model import FlatPaths
        from streamblocks.estimators.models.profile.clusters import QUICK, Clusters
        from streamblocks.estimators.models.profile.learned import Learned

        beams = [Beams(measurement, self)] if measurement.geometry.is_periodic else []
        return [
            Learned(measurement),
            *beams,
            FlatPaths(measurement),
            Clusters(measurement, QUICK),
            Dense(measurement),
        ]

    def _wideband_models(self, measurement: Measurement) -> list[Model]:
        models: list[Model] = [Taps(measurement)] if self._has_taps else []
        if self._array.has_geometry and self.antennas >= (_FEWEST_FOR_PATHS if self._has_taps else 2):
            models.append(paths := Paths(measurement))
            paths.only_if_taps_fail = bool(self._horizon)
        return [*models, DelayProfile(measurement)]

    @cached_property
    def _calibration(self) -> calibration.Calibration:
        return calibration.Calibration(self.antennas)

    @cached_property
    def _combiner(self) -> CycleCombiner:
        return CycleCombiner(self.antennas, self.pilot_length, self._budget)

    @cached_property
    def _warnings(self) -> Warnings:
        patience = self._combiner.trial_length if self._tracks else 1
        cycle_would_help = not self._tracks and self.pilot_length < self.antennas
        return Warnings(self.pilot_length, patience, cycle_would_help)

    def reset(self) -> None:
        super().reset()
        self._drop("_calibration", "_combiner", "_warnings")

    def _allow_for_ambiguity(self, array: AntennaArray) -> Ambiguity:
        ambiguity = super()._allow_for_ambiguity(array)
        if ambiguity.share and self._tracks:  # the Kalman filter sees what any matrix of the cycle sees
            return find_ambiguity(self._matrices.reshape(-1, self.antennas), array)
        return ambiguity

    def _watch(self, burst: Burst, fit: Fit) -> None:
        self._warnings.watch_weights(self._noise_weights)
        pilots_have_the_blame = self._ambiguous_shares[burst.cycle_index] and not self._tracks
        if self._is_flat and not pilots_have_the_blame:
            self._warnings.watch(burst, fit)

    def _warn(self) -> None:
        self._warnings.emit()

    def _explain(self, burst: Burst) -> Fit:
        if self._tracks:
            return self._combiner.explain(burst, self._explain_calibrated)
        return self._explain_calibrated(burst)

    def _explain_calibrated(self, burst: Burst) -> Fit:
        if not self._calibrates:
            return super()._explain(burst)
        learner, plain = self._calibration, burst.measurement
        gains, variance, burst.measurement = learner.gains, learner.variance, learner.corrected(burst)
        fit = self._select(burst)
        own_error, moved = fit.error, 0.0
        if self._must_calibrate and self._has_taps:
            moved = learner.learn(burst, _one_path_a_tap(burst, fit)) if learner.is_due else 0.0
        elif fit.model != "dense" and (self._is_flat or fit.model == "paths"):
            moved = learner.learn(burst, fit)
        self._allow_for_residual(burst, fit)
        burst.measurement = plain
        if gains is not None:
            if fit.model != "taps":  # which have a free gain at each antenna
                fit.error = max(fit.error, own_error + variance * fit.power)
            geometry = plain.geometry
            fit.channel = (
                geometry.forward(geometry.backward(fit.channel) * gains)
                if self._is_flat
                else fit.channel * gains
            )
        learner.watch(fit)
        if moved > fit.noise_var * burst.data.size / 4:
            self._forget_fits()
        return self._with_ambiguity(burst, fit)


def _one_path_a_tap(burst: Burst, fit: Fit) -> Fit:
    """With pilots enough for taps, more paths than that would make up for any gains, and so hide them."""
    delays = np.zeros(1) if fit.delays is None or not fit.terms else fit.delays[: int(fit.terms)]
    paths = Paths(burst.measurement, with_profiles=False)
    paths.most = len(np.unique(delays.round()))
    return paths.fit(burst, None, math.inf) or fit
