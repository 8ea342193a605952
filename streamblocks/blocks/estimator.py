from __future__ import annotations

import copy
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from streamblocks._checks import finite_number
from streamblocks.block import Block
from streamblocks.estimators import create
from streamblocks.estimators.registry import default_method, traits
from streamblocks.estimators.result import POOR_NMSE, warn_of_poor_estimate
from streamblocks.frame import Batch
from streamblocks.phy import Pilots
from streamblocks.phy.metrics import to_db
from streamblocks.port import Port


def warn_if_poor_on_average(method: str, predicted_nmse: float, pilot_length: int) -> None:
    """For the end of a run. `auto` has warned by itself, at the first poor burst."""
    if not traits(method).warns and predicted_nmse > POOR_NMSE:
        warn_of_poor_estimate(predicted_nmse, pilot_length)


class Estimator(Block):
    """H from R = S H + W, by any method. Adds noise_var, iterations and predicted_nmse to a frame's metrics.

    pilots:    a `Pilots`, or your own matrix P (Nt, L)
    method:    a name from `streamblocks.estimators.methods()`; by default dc-gpsr with a sparsity, else auto
    sparsity:  complex beams in a channel, or in each of its Nr receive beams; None picks from the data
    noise_var: of each complex sample; None estimates it
    options:   passed to the method, such as memory=True

    Example: Estimator(pilots, method="gridless")
    """

    inputs: tuple[Port, ...] = (Port("in", "beamspace_received", ("Nr", "L")),)
    outputs: tuple[Port, ...] = (Port("out", "beamspace_channel", ("Nr", "Nt")),)
    live = ("sparsity",)

    def __init__(
        self,
        pilots: Pilots | ArrayLike,
        method: str | None = None,
        sparsity: int | None = None,
        *,
        noise_var: float | None = None,
        **options: Any,
    ) -> None:
        pilots = pilots if isinstance(pilots, Pilots) else Pilots(pilots)
        self.method = default_method(sparsity) if method is None else method
        self._estimator = create(self.method, pilots.measurement, sparsity, array=pilots.array, **options)
        self._has_cycle = pilots.cycle > 1
        self._noise_var = None if noise_var is None else finite_number("noise_var", noise_var, 0)
        self._options = options
        self.stateless = not self._estimator.stateful
        self.inputs = (Port("in", "beamspace_received", ("Nr", pilots.length)),)
        facts = {"array": pilots.array}
        self.outputs = (Port("out", "beamspace_channel", ("Nr", pilots.antennas), facts=facts),)
        self._reset_totals()

    @property
    def sparsity(self) -> int | None:
        return self._estimator.sparsity

    @sparsity.setter
    def sparsity(self, beams: int | None) -> None:
        self._estimator.sparsity = beams

    def __copy__(self) -> Estimator:
        """With an estimator of its own, so that trying a sparsity on the copy leaves this one alone."""
        twin = object.__new__(type(self))
        vars(twin).update(vars(self), _estimator=copy.copy(self._estimator))
        return twin

    def start(self) -> None:
        for dtype in (np.complex64, np.complex128):
            self._estimator.warm_up(dtype)
        self._reset_totals()

    def process_batch(self, received: Batch) -> Batch:
        numbered = {"seq": received.seq} if self._has_cycle else {}
        result = self._estimator.estimate_bursts(received.data, self._noise_var, **numbered)
        iterations = result.iterations.tolist()
        metrics = {**received.metrics, "noise_var": result.noise_var.tolist(), "iterations": iterations}
        if result.predicted_nmse is not None:
            metrics["predicted_nmse"] = result.predicted_nmse.tolist()
            self._predicted += sum(metrics["predicted_nmse"])
        self._bursts += len(iterations)
        self._iterations += sum(iterations)
        self._unconverged += result.converged.tolist().count(False)
        return received.replace(kind="beamspace_channel", data=result.channel, metrics=metrics)

    def finish(self) -> None:
        predicted = self._predicted / (self._bursts or 1)
        warn_if_poor_on_average(self.method, predicted, self._estimator.pilot_length)

    def summary(self) -> dict[str, Any]:
        if not self._bursts:
            return {}
        summary = {"mean_iterations": self._iterations / self._bursts, "unconverged": self._unconverged}
        if self._predicted:
            summary["predicted_nmse_db"] = to_db(self._predicted / self._bursts)
        return summary

    def setting(self) -> str:
        return ", ".join(
            [
                self.method,
                "sparsity from the data" if self.sparsity is None else f"sparsity {self.sparsity}",
                "noise estimated" if self._noise_var is None else f"told noise variance {self._noise_var:g}",
                *(f"{name} = {value!s}" for name, value in self._options.items() if np.isscalar(value)),
            ]
        )

    def _reset_totals(self) -> None:
        self._bursts = self._iterations = self._unconverged = 0
        self._predicted = 0.0


class DcGpsrEstimator(Estimator):
    """H from R = S H + W by the tuned DC-GPSR: `Estimator` with method="dc-gpsr".

    pilots:    a `Pilots`, or your own matrix P (Nt, L)
    sparsity:  complex beams in a channel, or in each of its Nr receive beams; None picks from the data
    noise_var: of each complex sample; None estimates it
    options:   passed to the method

    Example: DcGpsrEstimator(pilots, sparsity=16)
    """

    def __init__(
        self,
        pilots: Pilots | ArrayLike,
        sparsity: int | None = None,
        *,
        noise_var: float | None = None,
        **options: Any,
    ) -> None:
        super().__init__(pilots, "dc-gpsr", sparsity, noise_var=noise_var, **options)
