"""Any method on pilots that change from burst to burst."""

from __future__ import annotations

import copy

import numpy as np
from numpy.typing import DTypeLike

from streamblocks.estimators.base import ChannelEstimator
from streamblocks.estimators.coherence import Ambiguity, mean_ambiguity
from streamblocks.estimators.result import BurstEstimates
from streamblocks.phy.antennas import AntennaArray


class OnePerMatrix(ChannelEstimator):
    """Each matrix of the cycle has an estimator of its own. Burst `seq` goes to number seq % cycle."""

    _takes_cycle = True

    def __init__(self, estimators: list[ChannelEstimator]) -> None:
        self._estimators, self._first = estimators, estimators[0]
        self._band, self.stateful = self._first._band, self._first.stateful
        super().__init__([each.S for each in estimators], self._first.sparsity)

    def __copy__(self) -> OnePerMatrix:
        return OnePerMatrix(list(map(copy.copy, self._estimators)))

    def warm_up(self, dtype: DTypeLike = np.complex64) -> None:
        for estimator in self._estimators:
            estimator.warm_up(dtype)
        self.reset()

    def reset(self) -> None:
        super().reset()
        for estimator in self._estimators:
            estimator.reset()

    def _allow_for_ambiguity(self, array: AntennaArray) -> Ambiguity:
        return mean_ambiguity([each._allow_for_ambiguity(array) for each in self._estimators])

    def solve(self, bursts: np.ndarray, noise_var: float | None) -> BurstEstimates:
        indices = np.array([seq % len(self._estimators) for seq in self._take_seq(len(bursts))])
        parts = []
        for index in np.unique(indices):
            estimator = self._estimators[index]
            if estimator.sparsity != self.sparsity:
                estimator.sparsity = self.sparsity
            parts.append(estimator._estimate_stream(bursts[indices == index], noise_var, None))
        back = np.argsort(np.argsort(indices, kind="stable"))

        def joined(name: str) -> np.ndarray:
            return np.concatenate([getattr(part, name) for part in parts])[back]

        predicts = all(part.predicted_nmse is not None for part in parts)
        return BurstEstimates(
            joined("channel"),
            joined("iterations"),
            joined("converged"),
            joined("noise_var"),
            predicted_nmse=joined("predicted_nmse") if predicts else None,
            details=joined("details").tolist() if all(part.details for part in parts) else None,
        )
