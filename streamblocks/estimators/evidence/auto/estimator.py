"""Picks or blends channel models by their evidence, from the received pilots alone."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from streamblocks._checks import positive_number
from streamblocks.estimators.evidence.estimator import EvidenceEstimator
from streamblocks.estimators.evidence.model import Model
from streamblocks.estimators.evidence.sbl.clusters import Clusters
from streamblocks.estimators.evidence.sbl.dense import Dense
from streamblocks.estimators.evidence.sbl.learned import Learned
from streamblocks.estimators.evidence.steering import Steering
from streamblocks.estimators.result import POOR_NMSE, BurstEstimates, warn_of_poor_estimate


class Auto(EvidenceEstimator):
    """Needs neither the sparsity, nor the noise, nor the kind of channel.

    memory:      use earlier bursts' angles and power profile, and try losing models only now and then
    time_budget: seconds a burst. Models are cut short or left out to meet it, but one always runs
    sparsity:    passed to DC-GPSR, which is one of the models

    The first estimate whose predicted NMSE is above -6 dB raises a `NotSparseWarning`; later ones do not,
    until `reset`.

    details: "model", the one with the most weight: "beams", "paths", "clusters", "learned" or "dense";
    "columns" when each column of R was solved alone, and "silence" for a zero burst.
    """

    def __init__(
        self,
        S: ArrayLike,
        sparsity: int | None = None,
        *,
        memory: bool = True,
        time_budget: float | None = None,
    ) -> None:
        super().__init__(S, sparsity, memory=memory)
        if time_budget is not None:
            self._budget.seconds = positive_number("time_budget", time_budget)
        self._warned = False

    def _models(self, steering: Steering) -> list[Model]:
        from streamblocks.estimators.evidence.auto.beams import Beams
        from streamblocks.estimators.evidence.gridless.paths import Paths
        from streamblocks.estimators.evidence.gridless.tables import build_tables

        tables = build_tables(steering)
        return [
            Learned(steering),
            Beams(steering, tables, self),
            Paths(steering, tables),
            Clusters(steering),
            Dense(steering),
        ]

    def reset(self) -> None:
        super().reset()
        self._warned = False

    def solve(self, bursts: np.ndarray, noise_var: float | None) -> BurstEstimates:
        result = super().solve(bursts, noise_var)
        if self._warned or result.predicted_nmse is None:
            return result
        if (worst := max(result.predicted_nmse.tolist())) > POOR_NMSE:
            self._warned = True
            warn_of_poor_estimate(worst, self.pilot_length)
        return result
