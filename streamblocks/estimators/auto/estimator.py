"""Picks or blends channel models by their evidence, from the received pilots alone."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from streamblocks._checks import positive_number
from streamblocks.estimators.auto import calibration
from streamblocks.estimators.auto.model_based import EvidenceEstimator
from streamblocks.estimators.auto.warnings import Alarms
from streamblocks.estimators.coherence import BlindSpots, find_blind_spots
from streamblocks.estimators.evidence.auto.partnership import Partnership
from streamblocks.estimators.measurement.operator import Steering
from streamblocks.estimators.models import kalman as tracker
from streamblocks.estimators.models.dense import Dense
from streamblocks.estimators.models.model import Burst, Fit, Model
from streamblocks.phy.antennas import AntennaArray, ArraySpec


class Auto(EvidenceEstimator):
    """Needs neither the sparsity, nor the noise, nor the kind of channel.

    memory:      use earlier bursts: their angles, power profile and noise, the antennas' gains, and under a
                 pilot cycle the channel itself. Losing models are then tried only now and then
    time_budget: seconds per burst. Models are cut short or left out to meet it, but one always runs
    sparsity:    passed to DC-GPSR, which is one of the models

    The first estimate whose predicted NMSE is above -6 dB raises a `NotSparseWarning`; later ones do not,
    until `reset`.

    details: "model", the one with the most weight: "beams", "paths", "clusters", "learned", "tracked" or
    "dense"; "columns" when each column of R was solved alone, and "silence" for a zero burst.
    """

    _needs_geometry = False

    def __init__(
        self,
        S: ArrayLike,
        sparsity: int | None = None,
        *,
        memory: bool = True,
        time_budget: float | None = None,
        array: ArraySpec = None,
    ) -> None:
        super().__init__(S, sparsity, memory=memory, array=array)
        if time_budget is not None:
            self._budget.seconds = positive_number("time_budget", time_budget)
        self._tracks = self.stateful and len(self._matrices) > 1 and self.antennas <= tracker.MAX_ANTENNAS
        self._calibrates = (
            self.stateful and self._array.has_geometry and self.antennas <= calibration.MAX_ANTENNAS
        )

    @property
    def calibrated_array(self) -> AntennaArray:
        """The array with the gains learned so far, on top of any that it was given."""
        if (learned := self._calibration.gains) is None:
            return self._array
        return self._array.with_gains(learned if self._array.gains is None else learned * self._array.gains)

    def _models(self, steering: Steering) -> list[Model]:
        if not self._array.has_geometry:
            return [Dense(steering)]
        from streamblocks.estimators.models.beams import Beams
        from streamblocks.estimators.models.paths.flat import Paths
        from streamblocks.estimators.models.profile.clusters import HURRIED, Clusters
        from streamblocks.estimators.models.profile.learned import Learned

        beams = [Beams(steering, self)] if steering.geometry.is_periodic else []
        return [Learned(steering), *beams, Paths(steering), Clusters(steering, HURRIED), Dense(steering)]

    @cached_property
    def _calibration(self) -> calibration.Calibration:
        return calibration.Calibration(self._steerings)

    @cached_property
    def _partnership(self) -> Partnership:
        return Partnership(self.antennas, self.pilot_length, self._budget)

    @cached_property
    def _alarms(self) -> Alarms:
        patience = self._partnership.trial_length if self._tracks else 1
        cycle_would_help = not self._tracks and self.pilot_length < self.antennas
        return Alarms(self.pilot_length, patience, cycle_would_help)

    def reset(self) -> None:
        super().reset()
        self._drop("_calibration", "_partnership", "_alarms")

    def _allow_for_blind_spots(self, array: AntennaArray) -> BlindSpots:
        spots = super()._allow_for_blind_spots(array)
        if spots.share and self._tracks:  # the tracker sees what any matrix of the cycle sees
            return find_blind_spots(np.concatenate(self._matrices), array)
        return spots

    def _warn(self) -> None:
        self._alarms.sound()

    def _explain(self, burst: Burst) -> Fit:
        if self._tracks:
            fit = self._partnership.explain(burst, self._explain_by_models)
        else:
            fit = self._explain_by_models(burst)
        if self._tracks or not self._blind_shares[burst.place]:  # or else the pilots have had the blame
            self._alarms.watch(burst, fit)
        return fit

    def _explain_by_models(self, burst: Burst) -> Fit:
        if not self._calibrates:
            return super()._explain(burst)
        learner = self._calibration
        gains, variance, burst.steering = learner.gains, learner.variance, learner.steerings[burst.place]
        fit = self._modelled(burst)
        moved, own_error = learner.learn(burst, fit), fit.error
        self._leftover.allow_for(burst, fit)
        if gains is not None:
            fit.error = max(fit.error, own_error + variance * fit.power)
            geometry = burst.steering.geometry
            fit.channel = geometry.forward(geometry.backward(fit.channel) * gains)
        if moved > fit.noise_var * burst.data.size / 4:  # what was learned with the old gains no longer holds
            self._grouping.reset()
            self._drop("_leftover")
        return self._with_blind_spots(burst, fit)
