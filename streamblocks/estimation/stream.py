"""One method on one stream, from its name to its closing warnings."""

from __future__ import annotations

import contextlib
import copy
import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from streamblocks._checks import finite_number
from streamblocks.errors import InputError
from streamblocks.estimation.link_noise import LinkNoise
from streamblocks.estimation.precompile import compiling_on_spare_cores
from streamblocks.estimation.warning_log import WarningLog
from streamblocks.estimators import BurstEstimates, EstimateWarning, create
from streamblocks.estimators.outside import may_keep_state
from streamblocks.estimators.per_burst import BurstEstimator
from streamblocks.estimators.registry import MethodSpec, default_method, for_pilots, resolve
from streamblocks.estimators.result import (
    POOR_NMSE,
    warn_of_one_bit_samples,
    warn_of_poor_band,
    warn_of_poor_estimate,
    warn_of_zero_bursts,
)
from streamblocks.formats.antenna_file import check_antennas_output
from streamblocks.formats.paths import PathLike
from streamblocks.phy import AntennaArray, Pilots, received_to_antennas
from streamblocks.phy.metrics import to_db

_FEWEST_FOR_LEVELS = 16  # samples, from which two levels are no chance


class StreamEstimator:
    """Takes the arguments of the Estimator block. Options in the method's name win over keywords."""

    def __init__(
        self,
        pilots: Pilots | ArrayLike,
        method: MethodSpec | None,
        sparsity: int | None,
        noise_var: float | None,
        save_array: PathLike | None,
        options: dict[str, Any],
    ) -> None:
        self.pilots = pilots if isinstance(pilots, Pilots) else Pilots(pilots)
        self.noise_var = None if noise_var is None else finite_number("noise_var", noise_var, 0)
        found = for_pilots(resolve(default_method(sparsity) if method is None else method), self.pilots)
        self.method, self.is_own, self._traits = found.name, found.is_own, found.traits
        found = replace(found, options=options | found.options)
        self.options = {name: value for name, value in found.options.items() if name != "sparsity"}
        self.takes_sparsity = isinstance(found.code, type) or found.takes("sparsity")
        self._save_array = save_array
        self._log = WarningLog()
        with self._log.listening():
            self.estimator = create(found, self.pilots, sparsity)
            self._check_saving()
        self._pilots_are_blamed = bool(self._log.messages)
        self._opening_log = copy.deepcopy(self._log)
        # Listening costs microseconds, as much as the quickest methods take, and those never warn.
        is_quick = self._traits.is_built_in and not self.pilots.band and not self._traits.warns
        self._listens = not is_quick or getattr(self.estimator, "_predicts", False)
        self.bursts = 0
        self._rx_array: AntennaArray | None = None
        self._predicted: float | None = None
        self._link = LinkNoise(self.pilots.measurement, self.noise_var)

    @property
    def warnings(self) -> list[str]:
        return self._log.messages

    @property
    def predicted_nmse_db(self) -> float | None:
        """The mean so far; None if the method predicts nothing."""
        return None if self._predicted is None else to_db(self._predicted / self.bursts)

    def receive_with(self, rx_array: AntennaArray | None) -> None:
        """Say in whose beams the bursts come."""
        self._rx_array = rx_array
        if isinstance(self.estimator, BurstEstimator):
            self.estimator.rx_array = AntennaArray.parse(rx_array)

    def warn(self, text: str) -> None:
        """Of the input, before the stream starts."""
        with self._log.listening():
            warnings.warn(text, EstimateWarning, stacklevel=4)
        self._opening_log = copy.deepcopy(self._log)

    def warn_of_replicas(self) -> None:
        if may_keep_state(self.estimator):
            with self._opening_log.listening():
                warnings.warn(
                    f"method {self.method!r} runs as replicas, each of which sees only some of the bursts, "
                    "but does not say whether it keeps state: set `stateful` on its class or function",
                    EstimateWarning,
                    stacklevel=1,
                )

    def start(self, *dtypes: DTypeLike) -> None:
        """Warm up for bursts of these types, and begin a new stream."""
        with contextlib.nullcontext() if self.pilots.band else compiling_on_spare_cores(self.method):
            for dtype in dtypes:
                self.estimator.warm_up(dtype)
        self._log = copy.deepcopy(self._opening_log)
        self.bursts, self._predicted = 0, None
        self._link = LinkNoise(self.pilots.measurement, self.noise_var)

    def solve(self, bursts: np.ndarray, seq: Sequence[int]) -> BurstEstimates:
        """Beamspace in and out."""
        self._check_samples(bursts)
        if self._listens:
            with self._log.listening():
                result = self.estimator._estimate_stream(bursts, self.noise_var, seq)
        else:
            result = self.estimator._estimate_stream(bursts, self.noise_var, seq)
        self.bursts += len(seq)
        if result.predicted_nmse is not None:
            self._predicted = (self._predicted or 0.0) + sum(result.predicted_nmse.tolist())
        return result

    def solve_with_link_noise(
        self, bursts: np.ndarray, seq: Sequence[int], noise: Sequence[float]
    ) -> BurstEstimates:
        """As `solve`, for bursts on whose pilots a synchroniser has measured so much noise."""
        if self.pilots.band:
            return self.solve(bursts, seq)
        self._check_samples(bursts)
        self._log.reword = self._link.blame
        with self._log.listening() if self._listens else contextlib.nullcontext():
            result = self._link.estimate(self.estimator, bursts, seq, noise)
        self.bursts += len(seq)
        self._predicted = (self._predicted or 0.0) + self._link.predicted
        return result

    def _check_samples(self, bursts: np.ndarray) -> None:
        if not self.bursts and any(
            map(_has_two_levels, (bursts[0], received_to_antennas(bursts[0], self._rx_array)))
        ):
            with self._log.listening():
                warn_of_one_bit_samples()
        may_have_zeros = np.count_nonzero(bursts[:, 0, 0]) < len(bursts)  # far quicker than the full test
        if may_have_zeros and not bursts.any(axis=(1, 2)).all():
            with self._log.listening():
                warn_of_zero_bursts()

    def finish(self) -> None:
        predicted = (self._predicted or 0.0) / (self.bursts or 1)
        warns_by_itself = self._traits.warns and (self.pilots.band or 1) == 1
        if predicted > POOR_NMSE and not (warns_by_itself or self._pilots_are_blamed):
            with self._log.listening():
                if self.pilots.band:
                    warn_of_poor_band(predicted, self.pilots.delay_window)
                else:
                    warn_of_poor_estimate(predicted, self.pilots.length)
        if self._save_array is not None:
            self.estimator.calibrated_array.save(self._save_array)  # type: ignore[attr-defined]

    def _check_saving(self) -> None:
        if self._save_array is None:
            return
        refusal = f"cannot save the array to {self._save_array}"
        if not self._traits.calibrates:
            raise InputError(f"{refusal}: the method {self.method} learns no gains; use auto")
        if not self.estimator.stateful:
            raise InputError(f"{refusal}: {self.method} learns the gains only with memory, on one worker")
        if not self.pilots.array.has_geometry:
            raise InputError(f"{refusal}: the gains of an unknown array cannot be learned")
        check_antennas_output(self._save_array)
        self.estimator._must_calibrate = True  # type: ignore[attr-defined]


def _has_two_levels(burst: np.ndarray) -> bool:
    """Whether I and Q all have one magnitude, as after a one-bit converter."""
    sizes = np.abs([burst.real, burst.imag])
    return burst.size >= _FEWEST_FOR_LEVELS and bool(sizes.min() > 0.999 * sizes.max())
