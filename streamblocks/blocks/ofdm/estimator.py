"""Hands each burst of an OFDM signal to the estimator of its pilots."""

import dataclasses
import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from streamblocks.block import Block
from streamblocks.blocks.estimator import Estimator
from streamblocks.errors import InputError, WiringError
from streamblocks.frame import Batch
from streamblocks.phy.metrics import to_db
from streamblocks.port import Port


class OfdmEstimator(Block):
    """H from each burst of an OfdmSynchroniser, by the Estimator that the frame's metric `pattern` names.

    Most signals have one pattern of pilots; an LTE cell that is still to be found has one of three. An unused
    DC subcarrier, which an Estimator counts in its band, is left out of H.

    in:  beamspace_received (Nr, L)
    out: beamspace_channel (Nr, ports, subcarriers)

    estimators: one for each of the synchroniser's `pilots()`, in that order

    Example: OfdmEstimator([Estimator(pilots) for pilots in synchroniser.pilots()])
    """

    inputs = (Port("in", "beamspace_received", ("Nr", None)),)
    outputs: tuple[Port, ...] = (Port("out", "beamspace_channel", ("Nr", None, None)),)
    headlines = ("predicted_nmse_db",)

    def __init__(self, estimators: Sequence[Estimator]) -> None:
        self._estimators = list(estimators)
        self.stateless = all(estimator.stateless for estimator in self._estimators)
        self.writes = tuple(path for estimator in self._estimators for path in estimator.writes)
        if self.writes and len(self._estimators) > 1:
            raise InputError(
                "the array can be saved only from a signal whose bursts all have the same pilots"
            )
        self._lengths: list[int] = []
        self._dc: int | None = None
        self._bursts = [0] * len(self._estimators)

    def resolve_outputs(self, inputs: Mapping[str, Port]) -> tuple[Port, ...]:
        arriving = inputs["in"]
        self._lengths, self._dc = arriving.facts.get("pilot_lengths", []), arriving.facts.get("unused_dc")
        lengths = [(estimator.inputs[0].shape or ())[-1] for estimator in self._estimators]
        if not lengths or lengths != self._lengths:
            raise WiringError(
                "OfdmEstimator needs an OfdmSynchroniser before it, and an Estimator for each of its pilots()"
            )
        for estimator, length in zip(self._estimators, self._lengths, strict=True):
            shape = ((arriving.shape or (None,))[0], length)
            (output,) = estimator.resolve_outputs({"in": dataclasses.replace(arriving, shape=shape)})
        antennas, ports, band = output.shape or ()
        assert isinstance(band, int)
        return (dataclasses.replace(output, shape=(antennas, ports, band - (self._dc is not None))),)

    def _before_replicating(self) -> None:
        self._estimators[0]._before_replicating()

    def start(self) -> None:
        self._bursts = [0] * len(self._estimators)
        for estimator in self._estimators:
            estimator.start()

    def process_batch(self, received: Batch) -> Iterator[Batch]:
        end = 0
        for pattern, run in itertools.groupby(map(int, received.metrics["pattern"])):
            alike = received[end : (end := end + len(list(run)))]
            self._bursts[pattern] += len(alike)
            pilots = np.ascontiguousarray(alike.data[..., : self._lengths[pattern]])
            estimates = self._estimators[pattern].process_batch(alike.replace(data=pilots))
            if self._dc is not None:
                estimates = estimates.replace(data=np.delete(estimates.data, self._dc, axis=-1))
            yield estimates

    def finish(self) -> None:
        for estimator in self._estimators:
            estimator.finish()

    def summary(self) -> dict[str, Any]:
        used = np.flatnonzero(self._bursts)
        each, bursts = [self._estimators[index].summary() for index in used], np.take(self._bursts, used)
        summary: dict[str, Any] = {}
        if each:
            summary["mean_iterations"] = float(
                np.average([one["mean_iterations"] for one in each], weights=bursts)
            )
            summary["unconverged"] = sum(one["unconverged"] for one in each)
        if each and all("predicted_nmse_db" in one for one in each):
            errors = [10 ** (one["predicted_nmse_db"] / 10) for one in each]
            summary["predicted_nmse_db"] = to_db(float(np.average(errors, weights=bursts)))
        return summary | {"warnings": list(dict.fromkeys(text for one in each for text in one["warnings"]))}

    def setting(self) -> str:
        count = len(self._estimators)
        return self._estimators[0].setting() + f", {count} patterns of pilots" * (count > 1)
