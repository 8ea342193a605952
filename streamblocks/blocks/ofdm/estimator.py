"""Hands each burst of an OFDM signal to the estimator of its pilots."""

import dataclasses
import itertools
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from streamblocks.block import Block
from streamblocks.blocks.estimator import Estimator
from streamblocks.errors import InputError, WiringError
from streamblocks.frame import Batch
from streamblocks.phy import AntennaArray, Pilots, rms_delay_spread
from streamblocks.phy.antennas import ArraySpec
from streamblocks.phy.metrics import to_db
from streamblocks.phy.ofdm import OfdmSignal
from streamblocks.phy.ofdm.receiver.bursts import Patterns, bursts_of
from streamblocks.phy.ofdm.standards.spec import signal_of
from streamblocks.port import Port

_STAND_IN_BAND = 72
_BLOCKS_A_BEAM = 16  # from which its delay spread is reported


class OfdmEstimator(Block):
    """H from each burst of an OfdmSynchroniser, by the Estimator that the frame's metric `pattern` names.

    Most signals have one pattern of pilots, and a TDD cell has several. Each beam of SS/PBCH blocks has an
    Estimator of its own. An unused DC subcarrier, which an Estimator counts in its band, is left out of H.

    in:  beamspace_received (Nr, L)
    out: beamspace_channel (Nr, ports, subcarriers)

    estimators: one for each of the synchroniser's `pilots()`, in that order. For a cell that is still to be
                found, a function that makes one from its `Pilots`
    array:      of that cell's ports

    Example: OfdmEstimator([Estimator(pilots) for pilots in synchroniser.pilots()])
    """

    inputs = (Port("in", "beamspace_received", ("Nr", None)),)
    outputs: tuple[Port, ...] = (Port("out", "beamspace_channel", ("Nr", None, None)),)
    headlines = ("predicted_nmse_db", "ssb_delay_spread_us")

    def __init__(
        self, estimators: Sequence[Estimator] | Callable[[Pilots], Estimator], *, array: ArraySpec = None
    ) -> None:
        self._make, self._array = estimators if callable(estimators) else None, AntennaArray.parse(array)
        if callable(estimators):  # on stand-in pilots, so that a wrong option is refused at once
            ports = self._array.antennas or 1
            matrix = np.tile(np.eye(ports), _STAND_IN_BAND)
            subcarriers = np.arange(_STAND_IN_BAND).repeat(ports)
            estimators = [
                estimators(Pilots(matrix, array=array, subcarriers=subcarriers, band=_STAND_IN_BAND))
            ]
        self._given = list(estimators)
        self.stateless = all(estimator.stateless for estimator in self._given)
        self.writes = tuple(path for estimator in self._given for path in estimator.writes)
        if self.writes and len(self._given) > 1:
            raise InputError(
                "the array can be saved only from a signal whose bursts all have the same pilots"
            )
        self._dc: int | None = None
        self._estimators: dict[tuple[int, int], Estimator] = {}  # by pattern and beam
        self._bursts: Counter[tuple[int, int]] = Counter()
        self._beams: dict[int, list[np.ndarray]] = {}  # the first estimates of each

    def resolve_outputs(self, inputs: Mapping[str, Port]) -> tuple[Port, ...]:
        self._arriving, self._dc = inputs["in"], inputs["in"].facts.get("unused_dc")
        lengths = [(estimator.inputs[0].shape or ())[-1] for estimator in self._given]
        if not lengths or inputs["in"].facts.get("pilot_lengths") != (None if self._make else lengths):
            raise WiringError(
                "OfdmEstimator needs an OfdmSynchroniser before it, and an Estimator for each of its "
                "pilots(), or a function that makes one if those are empty"
            )
        *_, output = map(self._connected, self._given)
        antennas, ports, band = output.shape or ()
        assert isinstance(band, int)
        if self._make:
            facts = {key: value for key, value in output.facts.items() if key != "delay_window"}
            return (Port("out", output.kind, (antennas, None, None), facts=facts | {"array": self._array}),)
        return (dataclasses.replace(output, shape=(antennas, ports, band - (self._dc is not None))),)

    def _connected(self, estimator: Estimator) -> Port:
        shape = ((self._arriving.shape or (None,))[0], (estimator.inputs[0].shape or ())[-1])
        return estimator.resolve_outputs({"in": dataclasses.replace(self._arriving, shape=shape)})[0]

    def _before_replicating(self) -> None:
        self._given[0]._before_replicating()

    def start(self) -> None:
        self._bursts.clear()
        self._beams.clear()
        self._estimators = (
            {} if self._make else {(pattern, 0): each for pattern, each in enumerate(self._given)}
        )
        for estimator in self._given:
            estimator.start()

    def process_batch(self, received: Batch) -> Iterator[Batch]:
        end, beams = 0, received.metrics.get("ssb_index", itertools.repeat(0))
        for key, run in itertools.groupby(
            zip(map(int, received.metrics["pattern"]), map(int, beams), strict=False)
        ):
            alike = received[end : (end := end + len(list(run)))]
            if key not in self._estimators:
                self._estimators[key] = self._for_found_cell(key[0], **alike.frame(0).tags["signal"])
            self._bursts[key] += len(alike)
            estimator = self._estimators[key]
            pilots = np.ascontiguousarray(alike.data[..., : (estimator.inputs[0].shape or ())[-1]])
            estimates = estimator.process_batch(alike.replace(data=pilots))
            if self._dc is not None:
                estimates = estimates.replace(data=np.delete(estimates.data, self._dc, axis=-1))
            if (
                "ssb_index" in alike.metrics
                and len(kept := self._beams.setdefault(key[1], [])) < _BLOCKS_A_BEAM
            ):
                kept += list(estimates.data)
                self._spacing = 1e3 * alike.frame(0).tags["signal"]["scs"]
            yield estimates

    def _for_found_cell(self, pattern: int, name: str, burst_symbols: int | None, **keys: Any) -> Estimator:
        signal, patterns = signal_of(name, keys, None, burst_symbols), Patterns()
        assert self._make and isinstance(signal, OfdmSignal)
        bursts_of(signal, patterns)
        self._dc, estimator = signal.unused_dc, self._make(patterns.pilots(signal.band, self._array)[pattern])
        self._connected(estimator)
        estimator.start()
        return estimator

    def finish(self) -> None:
        for estimator in self._estimators.values():
            estimator.finish()

    def summary(self) -> dict[str, Any]:
        each, bursts = [self._estimators[key].summary() for key in self._bursts], list(self._bursts.values())
        summary: dict[str, Any] = {}
        if each:
            summary["mean_iterations"] = float(
                np.average([one["mean_iterations"] for one in each], weights=bursts)
            )
            summary["unconverged"] = sum(one["unconverged"] for one in each)
        if each and all("predicted_nmse_db" in one for one in each):
            errors = [10 ** (one["predicted_nmse_db"] / 10) for one in each]
            summary["predicted_nmse_db"] = to_db(float(np.average(errors, weights=bursts)))
        for _, H in sorted(self._beams.items()):
            spread = rms_delay_spread(np.array(H), self._spacing * np.arange(H[0].shape[-1]))
            summary.setdefault("ssb_delay_spread_us", []).append(round(1e6 * spread, 3))
        return summary | {"warnings": list(dict.fromkeys(text for one in each for text in one["warnings"]))}

    def setting(self) -> str:
        count = len(self._given)
        if self._make:
            return f"{self._given[0].method}, on the pilots of the cell that is found"
        return self._given[0].setting() + f", {count} patterns of pilots" * (count > 1)
