"""Scales each burst, decides whether its columns belong together, and packs the results."""

from __future__ import annotations

import math
from abc import abstractmethod
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from streamblocks.errors import InputError
from streamblocks.estimators.base import ChannelEstimator
from streamblocks.estimators.evidence.budget import Budget
from streamblocks.estimators.evidence.columns import ColumnGrouping
from streamblocks.estimators.evidence.contest import Contest
from streamblocks.estimators.evidence.model import Burst, Fit, Model
from streamblocks.estimators.evidence.steering import Steering
from streamblocks.estimators.result import BurstEstimates
from streamblocks.phy.noise import complex_normal

MAX_ENTRIES = 2**22


class EvidenceEstimator(ChannelEstimator):
    """A subclass names the models that compete. All work is in double precision."""

    def __init__(self, S: ArrayLike, sparsity: int | None = None, *, memory: bool = False) -> None:
        super().__init__(S, sparsity)
        if not isinstance(memory, bool | np.bool_):
            raise InputError(f"memory must be True or False, not {memory!r}")
        if self.pilot_length * max(self.S.shape) > MAX_ENTRIES:
            raise InputError(
                f"{self.pilot_length} pilots for {self.antennas} antennas need tables of over "
                f"{MAX_ENTRIES} entries: use dc-gpsr"
            )
        self.stateful = bool(memory)
        self._budget = Budget(None)
        self._warm = False

    @abstractmethod
    def _models(self, steering: Steering) -> list[Model]:
        """In the order of their turns."""

    @cached_property
    def _steering(self) -> Steering:
        return Steering(self.S)

    @cached_property
    def _grouping(self) -> ColumnGrouping:
        return ColumnGrouping(Contest(self._models(self._steering), self._budget), self._budget)

    def reset(self) -> None:
        if "_grouping" in vars(self):
            self._grouping.reset()

    def warm_up(self, dtype: DTypeLike = np.complex64) -> None:
        if not self._warm:
            # A cluster of paths in noise gives each model something to do.
            noise = complex_normal(np.random.default_rng(0), (1, self.pilot_length))
            cluster = self._steering.responses[:24:4]
            data = 0.1 * noise + np.resize(noise, len(cluster)) @ cluster * self.pilot_length**0.5
            self._grouping.contest.prepare(Burst(data / np.linalg.norm(data), None, self.stateful))
            self._warm = True
        self.reset()

    def __getstate__(self) -> dict[str, Any]:
        """A copy starts with no memory and builds its own tables."""
        state = {name: value for name, value in vars(self).items() if name not in ("_steering", "_grouping")}
        return state | {"_warm": False, "_budget": Budget(self._budget.seconds)}

    def solve(self, bursts: np.ndarray, noise_var: float | None) -> BurstEstimates:
        if self._budget.seconds is not None and not self._warm:
            self.warm_up()
        count, columns, _ = bursts.shape
        grouping, scale = self._grouping, self._steering.scale
        channel = np.zeros((count, columns, self.antennas), bursts.dtype)
        iterations, converged = np.zeros(count, int), np.empty(count, bool)
        noise, predicted = np.zeros(count), np.zeros(count)
        details: list[dict[str, Any]] = []
        for index in range(count):
            self._budget.open()
            data, norm = _normalised(bursts[index])
            if not norm:
                converged[index] = True
                details.append(self._details(Fit("silence", channel[index], 0, 0, 0, 0), 0.0))
                continue
            known = None if noise_var is None else min(noise_var / norm / norm, 1e6)
            fit = grouping.explain(Burst(data, known, self.stateful, norm))
            channel[index] = fit.channel * (norm / scale)
            iterations[index], converged[index] = fit.iterations, fit.converged
            noise[index], predicted[index] = fit.noise_var * norm * norm, fit.predicted_nmse
            details.append(self._details(fit, norm / scale))
        if noise_var is not None:
            noise[:] = noise_var
        return BurstEstimates(channel, iterations, converged, noise, predicted, details)

    def _details(self, fit: Fit, scale: float) -> dict[str, Any]:
        """What to report of a fit, whose gains are to be multiplied by `scale`."""
        return {"model": fit.model}


def _normalised(burst: np.ndarray) -> tuple[np.ndarray, float]:
    """The burst in double precision with unit energy, and its norm."""
    data = burst.astype(np.complex128)
    energy, largest = np.vdot(data, data).real, 1.0
    if not 1e-200 < energy < 1e200:
        parts = data.view(np.float64)
        if not (largest := float(np.abs(parts).max())):
            return data, 0.0
        parts /= largest
        energy = np.vdot(data, data).real
    norm = math.sqrt(energy)
    data *= 1 / norm
    return data, norm * largest
