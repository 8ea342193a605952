"""Pilots that change from burst to burst."""

from __future__ import annotations

import copy
from abc import abstractmethod
from collections.abc import Sequence
from numbers import Integral

import numpy as np
from numpy.typing import DTypeLike

from streamblocks.errors import InputError
from streamblocks.estimators.base import ChannelEstimator
from streamblocks.estimators.coherence import BlindSpots, mean_blind_spots
from streamblocks.estimators.result import BurstEstimates
from streamblocks.phy.antennas import AntennaArray


class CycleEstimator(ChannelEstimator):
    """S may be (cycle, L, Nt). Burst `seq` was measured with S[seq % cycle]."""

    _takes_cycle = True
    _next_seq = 0
    _given_seq: Sequence[int] | None = None  # on its way through a subclass's `solve`, which takes none

    @abstractmethod
    def _solve_at(self, bursts: np.ndarray, noise_var: float | None, seq: Sequence[int]) -> BurstEstimates:
        """As `solve`, for bursts with these numbers."""

    def solve(self, bursts: np.ndarray, noise_var: float | None) -> BurstEstimates:
        seq, self._given_seq = self._given_seq, None
        return self._solve_at(bursts, noise_var, self._numbers(seq, len(bursts)))

    def _solve_numbered(
        self, bursts: np.ndarray, noise_var: float | None, seq: Sequence[int] | None
    ) -> BurstEstimates:
        self._given_seq = seq
        return self._checked_if_outside(self.solve(bursts, noise_var), bursts)

    def _numbers(self, seq: Sequence[int] | None, count: int) -> Sequence[int]:
        if seq is None:
            seq = range(self._next_seq, self._next_seq + count)
        elif np.shape(seq) != (count,) or not all(isinstance(each, Integral) for each in seq):
            raise InputError(f"seq must hold a whole number for each of the {count} bursts")
        self._next_seq = int(seq[-1]) + 1
        return seq

    def reset(self) -> None:
        self._next_seq = 0


class OnePerMatrix(CycleEstimator):
    """Any method on a cycle: each matrix has an estimator of its own."""

    def __init__(self, estimators: list[ChannelEstimator]) -> None:
        self._estimators, self._spokesman = estimators, estimators[0]
        super().__init__([each.S for each in estimators], self._spokesman.sparsity)
        self.stateful = self._spokesman.stateful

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

    def _allow_for_blind_spots(self, array: AntennaArray) -> BlindSpots:
        return mean_blind_spots([each._allow_for_blind_spots(array) for each in self._estimators])

    def _solve_at(self, bursts: np.ndarray, noise_var: float | None, seq: Sequence[int]) -> BurstEstimates:
        places = np.array([number % len(self._estimators) for number in seq])
        parts = []
        for place in np.unique(places):
            estimator = self._estimators[place]
            if estimator.sparsity != self.sparsity:
                estimator.sparsity = self.sparsity
            parts.append(estimator._estimate_stream(bursts[places == place], noise_var, ()))
        back = np.argsort(np.argsort(places, kind="stable"))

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
