from __future__ import annotations

import copy
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from streamblocks.block import Block
from streamblocks.errors import WiringError
from streamblocks.estimation.link_noise import LINK_NOISE
from streamblocks.estimation.stream import StreamEstimator
from streamblocks.estimators.registry import MethodSpec
from streamblocks.formats.paths import PathLike
from streamblocks.frame import Batch
from streamblocks.phy import Pilots
from streamblocks.port import Port


class Estimator(Block):
    """H from R = S H + W, by any method. Adds noise_var, iterations and predicted_nmse to a frame's metrics.

    Where frames have a synchroniser's metric link_noise_var, every method gets a prediction that holds it.

    pilots:     a `Pilots`, or your own matrix P (Nt, L). Of a cycle, burst `seq` uses P[seq % cycle].
                With subcarriers, the output is (Nr, Nt, band)
    method:     a name from `streamblocks.estimators.methods()`, or NAME:key=value,... with its options;
                or your own class, function f(S, R), file.py:Name or module:Name;
                by default dc-gpsr with a sparsity, else auto
    sparsity:   complex beams in a channel, or in each of its Nr receive beams; None picks from the data
    noise_var:  of each complex sample; None estimates it
    save_array: an .npz or .mat file that gets the array at the end, with the gains that `auto` has learned
    options:    passed to the method, such as memory=True

    Example: Estimator(pilots, method="gridless")
    """

    inputs: tuple[Port, ...] = (Port("in", "beamspace_received", ("Nr", "L")),)
    outputs: tuple[Port, ...] = (Port("out", "beamspace_channel", ("Nr", "Nt")),)
    live = ("sparsity",)

    def __init__(
        self,
        pilots: Pilots | ArrayLike,
        method: MethodSpec | None = None,
        sparsity: int | None = None,
        *,
        noise_var: float | None = None,
        save_array: PathLike | None = None,
        **options: Any,
    ) -> None:
        self._stream = StreamEstimator(pilots, method, sparsity, noise_var, save_array, options)
        self.method, pilots = self._stream.method, self._stream.pilots
        self.stateless = not self._stream.estimator.stateful
        self.writes = () if save_array is None else (save_array,)
        self.inputs = (Port("in", "beamspace_received", ("Nr", pilots.length)),)
        estimator = self._stream.estimator
        facts: dict[str, Any] = {"array": pilots.array}
        facts |= {"delay_window": pilots.delay_window} if pilots.band else {}
        facts["horizon"] = estimator._horizon
        self.outputs = (Port("out", "beamspace_channel", ("Nr", *pilots.channel_shape), facts=facts),)
        self._iterations = self._unconverged = 0

    @property
    def sparsity(self) -> int | None:
        return self._stream.estimator.sparsity

    @sparsity.setter
    def sparsity(self, beams: int | None) -> None:
        self._stream.estimator.sparsity = beams

    def __copy__(self) -> Estimator:
        """With an estimator of its own, so that trying a sparsity on the copy leaves this one alone."""
        duplicate = object.__new__(type(self))
        vars(duplicate).update(vars(self), _stream=copy.copy(self._stream))
        duplicate._stream.estimator = copy.copy(self._stream.estimator)
        return duplicate

    def resolve_outputs(self, inputs: Mapping[str, Port]) -> tuple[Port, ...]:
        cycle = self._stream.pilots.cycle
        if (told := inputs["in"].facts.get("cycle", cycle)) % cycle:
            raise WiringError(
                f"the pilots are a cycle of {cycle}, but the bursts' layout has a cycle of {told}"
            )
        self._stream.receive_with(inputs["in"].facts.get("rx_array"))
        return super().resolve_outputs(inputs)

    def _before_replicating(self) -> None:
        self._stream.warn_of_replicas()

    def start(self) -> None:
        self._stream.start(np.complex64, np.complex128)
        self._iterations = self._unconverged = 0

    def process_batch(self, received: Batch) -> Batch:
        if noise := received.metrics.get(LINK_NOISE):
            result = self._stream.solve_with_link_noise(received.data, received.seq, noise)
        else:
            result = self._stream.solve(received.data, received.seq)
        iterations = result.iterations.tolist()
        metrics = {**received.metrics, "noise_var": result.noise_var.tolist(), "iterations": iterations}
        if result.predicted_nmse is not None:
            metrics["predicted_nmse"] = result.predicted_nmse.tolist()
        self._iterations += sum(iterations)
        self._unconverged += result.converged.tolist().count(False)
        return received.replace(kind="beamspace_channel", data=result.channel, metrics=metrics)

    def finish(self) -> None:
        self._stream.finish()

    def summary(self) -> dict[str, Any]:
        stream = self._stream
        summary: dict[str, Any] = {}
        if stream.bursts:
            summary = {"mean_iterations": self._iterations / stream.bursts, "unconverged": self._unconverged}
        if stream.predicted_nmse_db is not None:
            summary["predicted_nmse_db"] = stream.predicted_nmse_db
        return summary | {"warnings": stream.warnings}

    def setting(self) -> str:
        pilots, noise_var, options = self._stream.pilots, self._stream.noise_var, self._stream.options
        # What the user's own method does with what it is not told is not ours to say.
        no_sparsity, no_noise = (
            ("", "") if self._stream.is_own else ("sparsity from the data", "noise estimated")
        )
        words = [
            self.method,
            "" if pilots.array.name == "linear" else f"array {pilots.array}",
            f"{pilots.delay_window} told apart" if pilots.band else "",
            no_sparsity if self.sparsity is None else f"sparsity {self.sparsity}",
            no_noise if noise_var is None else f"told noise variance {noise_var:g}",
            *(f"{name} = {value!s}" for name, value in options.items() if np.isscalar(value)),
        ]
        return ", ".join(filter(None, words))


class DcGpsrEstimator(Estimator):
    """H from R = S H + W by the tuned DC-GPSR: `Estimator` with method="dc-gpsr".

    pilots:    a `Pilots`, or your own matrix P (Nt, L)
    sparsity:  complex beams in a channel, or in each of its Nr receive beams; None picks from the data
    noise_var: of each complex sample; None estimates it
    options:   passed to the method, such as oversampling=2 for paths that fall between the beams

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
