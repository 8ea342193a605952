"""Scales each burst, hands it to the models with its pilots, and packs the results."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from streamblocks.errors import InputError
from streamblocks.estimators.auto.budget import Budget
from streamblocks.estimators.auto.columns import ColumnGrouping
from streamblocks.estimators.auto.residual import Leftover
from streamblocks.estimators.auto.selection import Contest
from streamblocks.estimators.coherence import (
    BlindSpots,
    find_blind_spots,
    mean_blind_spots,
    with_blind_share,
)
from streamblocks.estimators.cycle import CycleEstimator
from streamblocks.estimators.evidence.repeats import Repeats
from streamblocks.estimators.measurement.operator import Steering
from streamblocks.estimators.models.model import Burst, Fit, Model
from streamblocks.estimators.result import BurstEstimates, Estimate
from streamblocks.phy.antennas import AntennaArray, ArraySpec
from streamblocks.phy.noise import complex_normal

MAX_ENTRIES = 2**22
_MOST_RESPONSES = 2**24  # pilots times half-beam directions
_ALMOST_ALL = 0.999


class EvidenceEstimator(CycleEstimator):
    """A subclass names the models that compete. All work is in double precision."""

    _needs_geometry = True

    def __init__(
        self, S: ArrayLike, sparsity: int | None = None, *, memory: bool = False, array: ArraySpec = None
    ) -> None:
        super().__init__(S, sparsity)
        if not isinstance(memory, bool | np.bool_):
            raise InputError(f"memory must be True or False, not {memory!r}")
        self._array = AntennaArray.parse(array).sized(self.antennas)
        if self._needs_geometry and not self._array.has_geometry:
            raise InputError(
                f"{type(self).__name__.lower()} needs to know the array: describe it, or use auto"
            )
        self._matrices = self.S.reshape(-1, self.pilot_length, self.antennas)
        self._check_size()
        self.stateful = bool(memory)
        self._blind_shares = [0.0] * len(self._matrices)
        self._budget = Budget(None)
        self._warm = False

    def _check_size(self) -> None:
        geometry, cycle = self._array.geometry, len(self._matrices)
        pilots = cycle * self.pilot_length
        directions = 0 if geometry.is_periodic else len(geometry.grid(2).cells) * geometry.polarisations
        if (
            pilots * max(self.pilot_length, self.antennas) > MAX_ENTRIES
            or pilots * directions > _MOST_RESPONSES
        ):
            raise InputError(
                f"{self.pilot_length} pilots{f' in a cycle of {cycle}' * (cycle > 1)} for {self.antennas} "
                f"antennas need tables of over {MAX_ENTRIES} entries: use dc-gpsr"
            )

    @abstractmethod
    def _models(self, steering: Steering) -> list[Model]:
        """In the order of their turns."""

    @cached_property
    def _scale(self) -> float:
        """The root-mean-square norm of a column of S."""
        largest = np.abs(self.S).max()
        return float(largest * np.linalg.norm(self.S / largest) / (self.S.size / self.pilot_length) ** 0.5)

    @cached_property
    def _steerings(self) -> list[Steering]:
        geometry = self._array.geometry
        return [Steering(S / self._scale, geometry) for S in self._matrices]

    @cached_property
    def _grouping(self) -> ColumnGrouping:
        return ColumnGrouping(Contest(self._models(self._steerings[0]), self._budget), self._budget)

    @cached_property
    def _repeats(self) -> Repeats:
        return Repeats()

    @cached_property
    def _leftover(self) -> Leftover:
        return Leftover()

    def reset(self) -> None:
        super().reset()
        self._drop("_repeats", "_leftover")
        if "_grouping" in vars(self):
            self._grouping.reset()

    def _drop(self, *cached: str) -> None:
        for name in cached:
            vars(self).pop(name, None)

    def warm_up(self, dtype: DTypeLike = np.complex64) -> None:
        if not self._warm:
            self._warm_up_models()
        self.reset()

    def _warm_up_models(self) -> None:
        for steering in self._steerings:
            # A cluster of paths in noise gives each model something to do.
            noise = complex_normal(np.random.default_rng(0), (1, self.pilot_length))
            cluster = steering.half_beams[:, 0, :12:2].T
            data = 0.1 * noise + np.resize(noise, len(cluster)) @ cluster * self.pilot_length**0.5
            self._prepare(Burst(data / np.linalg.norm(data), steering, None, self.stateful))
        self._grouping.reset()
        self._warm = True

    def _prepare(self, burst: Burst) -> None:
        self._grouping.contest.prepare(burst)

    def __getstate__(self) -> dict[str, Any]:
        """A copy starts with no memory and builds its own tables."""
        kind = type(self)
        kept = {name: value for name, value in vars(self).items() if not _is_cached(kind, name)}
        return kept | {"_warm": False, "_next_seq": 0, "_budget": Budget(self._budget.seconds)}

    def _allow_for_blind_spots(self, array: AntennaArray) -> BlindSpots:
        if not array.has_geometry:  # nothing is then assumed of what is not heard
            return BlindSpots()
        spots = [find_blind_spots(matrix, array) for matrix in self._matrices]
        self._blind_shares = [each.share for each in spots]
        return mean_blind_spots(spots)

    def _solve_at(self, bursts: np.ndarray, noise_var: float | None, seq: Sequence[int]) -> BurstEstimates:
        each = [self._estimate(burst, noise_var, number) for burst, number in zip(bursts, seq, strict=True)]
        self._warn()
        return BurstEstimates(
            np.array([estimate.channel for estimate in each]),
            np.array([estimate.iterations for estimate in each]),
            np.array([estimate.converged for estimate in each]),
            np.array([estimate.noise_var for estimate in each]),
            np.array([estimate.predicted_nmse for estimate in each]),
            [estimate.details for estimate in each],
        )

    def _solve_one(self, burst: np.ndarray, noise_var: float | None, seq: int | None) -> Estimate:
        estimate = self._estimate(burst[0], noise_var, self._numbers(None if seq is None else [seq], 1)[0])
        self._warn()
        return estimate

    def _estimate(self, burst: np.ndarray, noise_var: float | None, seq: int) -> Estimate:
        if self._budget.seconds is not None and not self._warm:
            self._warm_up_models()
        self._budget.open()
        data, norm = _normalised(burst)
        if norm:
            known = None if noise_var is None else min(noise_var / norm / norm, 1e6)
            place = int(seq) % len(self._steerings)
            fit = self._explain(Burst(data, self._steerings[place], known, self.stateful, norm, place))
        else:
            fit = Fit("silence", np.zeros((len(burst), self.antennas), complex), 0, 0, 0, 0, iterations=0)
        scale = norm / self._scale
        return Estimate(
            (fit.channel * scale).astype(burst.dtype, copy=False),
            fit.iterations,
            bool(fit.converged),
            float(fit.noise_var) * norm * norm if noise_var is None else noise_var,
            float(fit.predicted_nmse),
            self._details(fit, scale),
        )

    def _warn(self) -> None:
        """Called last in each call, so that a warning that is made an error leaves the memory whole."""

    def _explain(self, burst: Burst) -> Fit:
        """The models' fit, with what they leave out allowed for."""
        fit = self._modelled(burst)
        self._leftover.allow_for(burst, fit)
        return self._with_blind_spots(burst, fit)

    def _modelled(self, burst: Burst) -> Fit:
        if burst.in_stream:
            self._repeats.mark(burst)
            burst.misses_again = self._leftover.persists
        return self._grouping.explain(burst)

    def _with_blind_spots(self, burst: Burst, fit: Fit) -> Fit:
        if (share := self._blind_shares[burst.place]) and fit.model != "dense":
            predicted = min(with_blind_share(fit.predicted_nmse, share), _ALMOST_ALL)
            fit.error = max(fit.error, fit.power * predicted / (1 - predicted))
        return fit

    def _details(self, fit: Fit, scale: float) -> dict[str, Any]:
        """What to report of a fit, whose gains are to be multiplied by `scale`."""
        return {"model": fit.model}


def _is_cached(kind: type, name: str) -> bool:
    return isinstance(getattr(kind, name, None), cached_property)


def _normalised(burst: np.ndarray) -> tuple[np.ndarray, float]:
    """The burst in double precision with unit energy, and its norm."""
    data = burst.astype(np.complex128)
    energy, largest = complex(np.vdot(data, data)).real, 1.0
    if not 1e-200 < energy < 1e200:
        parts = data.view(np.float64)
        if not (largest := float(np.abs(parts).max())):
            return data, 0.0
        parts /= largest
        energy = complex(np.vdot(data, data)).real
    norm = math.sqrt(energy)
    data *= 1 / norm
    return data, norm * largest
