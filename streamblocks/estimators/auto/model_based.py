"""What `auto`, `gridless` and `sbl` do with a burst. They differ in the models that they choose from.

1. Weight the burst, where an antenna or a pilot is noisier than the rest.
2. Fit the models, and choose among them by evidence.
3. Smooth or predict along the stream, and stitch frequency hops.
"""

from __future__ import annotations

from abc import abstractmethod
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from streamblocks.errors import InputError
from streamblocks.estimators.auto.budget import Budget
from streamblocks.estimators.auto.columns import ColumnGrouping
from streamblocks.estimators.auto.hops import Stitcher
from streamblocks.estimators.auto.noise_weights import NoiseWeights
from streamblocks.estimators.auto.repetition import Repetition
from streamblocks.estimators.auto.residual import ResidualTest
from streamblocks.estimators.auto.selection import ModelSelection
from streamblocks.estimators.auto.time_filter import TimeFilter
from streamblocks.estimators.change import ChangeTest
from streamblocks.estimators.coherence import Ambiguity, find_ambiguity, mean_ambiguity, with_ambiguous_share
from streamblocks.estimators.fit import Burst, Fit
from streamblocks.estimators.measurement import Measurement
from streamblocks.estimators.measurement.coverage import Coverage
from streamblocks.estimators.models.model import Model
from streamblocks.estimators.per_burst import BurstEstimator
from streamblocks.phy import Pilots
from streamblocks.phy.antennas import AntennaArray, ArraySpec
from streamblocks.phy.noise import complex_normal
from streamblocks.phy.subcarriers import delay_waves

MAX_ENTRIES = 2**22
_MOST_RESPONSES = 2**24  # pilots times half-beam directions
_MOST_FITS = 4  # of one burst, each with new weights
_SURPRISE = 4.0  # times the usual predicted NMSE, above which the weights are checked at once


class ModelBased(BurstEstimator):
    _has_flat_kernel = True
    _needs_geometry = True

    def __init__(
        self,
        S: ArrayLike | Pilots,
        sparsity: int | None = None,
        *,
        memory: bool = False,
        array: ArraySpec = None,
    ) -> None:
        super().__init__(S, sparsity, array=array)
        if not isinstance(memory, bool | np.bool_):
            raise InputError(f"memory must be true or false, not {memory!r}")
        if self._needs_geometry and not self._array.has_geometry:
            raise InputError(
                f"{type(self).__name__.lower()} needs to know the array: describe it, or use auto"
            )
        if self._is_flat:
            self._check_size()
        self.stateful = bool(memory)
        self._ambiguous_shares = [0.0] * len(self._matrices)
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
    def _models(self, measurement: Measurement) -> list[Model]:
        """In the order of their turns."""

    @cached_property
    def _selection(self) -> ColumnGrouping:
        return ColumnGrouping(ModelSelection(self._models(self._measurement(0)), self._budget), self._budget)

    @cached_property
    def _repetition(self) -> Repetition:
        return Repetition()

    @cached_property
    def _residual_test(self) -> ResidualTest:
        return ResidualTest()

    @cached_property
    def _noise_weights(self) -> NoiseWeights:
        return NoiseWeights((0, 0))

    @cached_property
    def _surprise(self) -> ChangeTest:
        return ChangeTest(_SURPRISE)

    @cached_property
    def _time_filter(self) -> TimeFilter:
        return TimeFilter(self._horizon)

    @cached_property
    def _stitcher(self) -> Stitcher:
        return Stitcher()

    def reset(self) -> None:
        super().reset()
        self._forget_fits()
        self._drop("_noise_weights", "_surprise", "_time_filter", "_stitcher")

    def _forget_fits(self) -> None:
        """What the models remember holds only for the weights and gains with which it was learned."""
        self._drop("_repetition", "_residual_test")
        if "_selection" in vars(self):
            self._selection.reset()

    def _drop(self, *cached: str) -> None:
        for name in cached:
            vars(self).pop(name, None)

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"_warm": False, "_budget": Budget(self._budget.seconds)}

    def warm_up(self, dtype: DTypeLike = np.complex64) -> None:
        if not self._warm:
            self._warm_up_models(np.dtype(dtype))
        self.reset()

    def _warm_up_models(self, dtype: np.dtype) -> None:
        for measurement in self._first_measurements():
            # A few paths in noise give each model something to do.
            noise = complex_normal(np.random.default_rng(0), (1, self.pilot_length))
            beams = measurement.S[:, :6].T
            delays = delay_waves(np.arange(len(beams)) / 8, measurement.band, complex)[
                :, measurement.subcarriers
            ]
            data = 0.1 * noise + np.resize(noise, len(beams)) @ (beams * delays) * self.pilot_length**0.5
            data = (data / np.linalg.norm(data)).astype(complex if self._is_flat else dtype)
            self._prepare(
                Burst(
                    data,
                    measurement,
                    None,
                    self.stateful,
                    array=self._array,
                    rx_array=AntennaArray.parse("1"),
                )
            )
        self._forget_fits()
        self._warm = True

    def _prepare(self, burst: Burst) -> None:
        self._selection.models.prepare(burst)

    def _allow_for_ambiguity(self, array: AntennaArray) -> Ambiguity:
        if not array.has_geometry:  # nothing is then assumed of what is not sounded
            return Ambiguity()
        # On subcarriers the matrices are large, and a cycle only scrambles or moves them.
        each = [find_ambiguity(matrix, array) for matrix in self._matrices[: None if self._is_flat else 1]]
        self._ambiguous_shares = np.resize([one.share for one in each], len(self._matrices)).tolist()
        return mean_ambiguity(each)

    def _fit(self, burst: Burst) -> Fit:
        if self._budget.seconds is not None and not self._warm:
            self._warm_up_models(burst.data.dtype)
        self._budget.open()
        if not burst.in_stream or self._noise_weights.shape != burst.data.shape:
            self._noise_weights = NoiseWeights(burst.data.shape)
        weights = self._noise_weights
        for _ in range(_MOST_FITS):
            weighted = weights.weigh(burst)
            fit = self._explain(weighted)
            is_surprising = burst.in_stream and self._surprise.has_changed(fit.predicted_nmse)
            if not weights.update(weighted, fit, is_surprising):
                break
            self._forget_fits()
        weights.unweigh(burst, weighted, fit)
        self._watch(weighted, fit)

        is_whole = self._is_flat or burst.measurement.table(Coverage).misses_only_edges
        if burst.in_stream and is_whole:
            self._time_filter.apply(burst, fit)
        if not self._is_flat:
            (self._stitcher if burst.in_stream and not self._horizon else Stitcher()).apply(burst, fit)
        return fit

    def _explain(self, burst: Burst) -> Fit:
        """The models' fit, with what they leave out allowed for."""
        fit = self._select(burst)
        self._allow_for_residual(burst, fit)
        return self._with_ambiguity(burst, fit)

    def _select(self, burst: Burst) -> Fit:
        if burst.in_stream and self._is_flat:
            self._repetition.mark(burst)
            burst.residual_repeats = self._residual_test.repeats
        return self._selection.explain(burst)

    def _allow_for_residual(self, burst: Burst, fit: Fit) -> None:
        if self._is_flat:
            self._residual_test.allow_for(burst, fit)

    def _with_ambiguity(self, burst: Burst, fit: Fit) -> Fit:
        if (share := self._ambiguous_shares[burst.cycle_index]) and fit.model != "dense":
            fit.set_predicted_nmse(with_ambiguous_share(fit.predicted_nmse, share))
        return fit

    def _watch(self, burst: Burst, fit: Fit) -> None:
        """See each burst's own fit, before the filter in time."""

    def _details(self, fit: Fit, scale: float) -> dict[str, Any]:
        if fit.delays is None or fit.model == "dense":
            return {"model": fit.model}
        return {"model": fit.model, "delays": np.sort(fit.delays[: int(fit.terms)])}
