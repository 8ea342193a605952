"""From an endless stream of OFDM samples to one frame a burst."""

import logging
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from streamblocks._checks import whole_number
from streamblocks.block import Block
from streamblocks.blocks.receiver.stream_tags import FRONT_END, frequencies_in, sample_rate_in
from streamblocks.blocks.receiver.waiting_tags import WaitingTags
from streamblocks.errors import InputError
from streamblocks.frame import Batch, Frame
from streamblocks.phy import Pilots
from streamblocks.phy.air.link_report import bad_samples_warning
from streamblocks.phy.antennas import ArraySpec
from streamblocks.phy.metrics import to_db
from streamblocks.phy.ofdm import OfdmSignal, parse_signal
from streamblocks.phy.ofdm.receiver.nr_warnings import cyclic_shift_warning, nr_warnings
from streamblocks.phy.ofdm.receiver.report import ReceptionReport
from streamblocks.phy.ofdm.receiver.synchroniser import GridSynchroniser
from streamblocks.phy.ofdm.receiver.tracker import FoundBurst
from streamblocks.phy.ofdm.standards.carrier import NrSignal, same_rate
from streamblocks.phy.ofdm.standards.lte_crs import AnyLteCell
from streamblocks.port import Port

_log = logging.getLogger("streamblocks.air")

_BATCH_VALUES = 2**20  # of the estimates that one batch turns into


class OfdmSynchroniser(Block):
    """Finds an OFDM signal in an IQ stream and gives each burst's pilots, as `pilots()` describes them.

    It finds its place in the grid and the carrier offset from the prefixes and the pilots alone, follows the
    carrier and the sample clock, and searches again when it loses them. `seq` counts the grid's bursts, so it
    skips where one was missed, and modulo the bursts of a period it is the place in the grid.

    The metrics are `sample` (where the burst starts in the stream, by its first path), `delay` (the fraction
    of a sample after that), `carrier_offset` (subcarriers), `snr_db` and `pattern` (which of `pilots()`).
    Stream tags go with the first burst that ends after them. A jump in tags["first_sample"] means lost
    samples. An NR signal that states no `carrier` takes it from the stream's rx_freq tags.

    in:  iq (Nr, any)
    out: received (Nr, L), complex64. Zeros follow a pattern that is shorter than the longest

    signal: an OfdmSignal, or the text that names a standard one
    count:  end the run after this many bursts

    Example: OfdmSynchroniser("lte-crs:prbs=100")
    """

    inputs = (Port("in", "iq", ("Nr", None)),)
    outputs: tuple[Port, ...] = (Port("out", "received", ("Nr", None)),)
    headlines = ("cell", "snr_db", "carrier_offset", "carrier_offset_hz", "clock_offset_ppm")

    def __init__(self, signal: OfdmSignal | AnyLteCell | str, *, count: int | None = None) -> None:
        self._signal = parse_signal(signal) if isinstance(signal, str) else signal
        self._count = None if count is None else whole_number("count", count)
        self._reset()
        known = self._synchroniser.plan.signal
        self.channel_shape = known.ports, known.grid.subcarriers
        """Of one receive antenna's estimate."""
        lengths = [len(pattern.subcarriers) for pattern in self._synchroniser.patterns.all]
        facts = {
            "pilot_lengths": lengths,
            "unused_dc": known.grid.subcarriers // 2 if known.skip_dc else None,
        }
        self._length = max(lengths)
        self.outputs = (Port("out", "received", ("Nr", self._length), facts=facts),)

    def pilots(self, array: ArraySpec = None) -> list[Pilots]:
        """Of each pattern, with the scrambling divided out. `array` is that of the ports."""
        band, patterns = self._synchroniser.plan.signal.band, self._synchroniser.patterns.all
        return [
            Pilots(matrix, array=array, subcarriers=subcarriers, band=band)
            for matrix, subcarriers in patterns
        ]

    def _reset(self) -> None:
        self._synchroniser = GridSynchroniser(self._signal)
        self._tags, self._report = WaitingTags(), ReceptionReport(self._synchroniser.plan.signal)
        self._front_end: dict[str, Any] = {}
        self._warnings: dict[str, str] = {}
        self._t_ns: int | None = None
        self._tuned_to: float | None = None
        self._antennas = self._origin = self._next_sample = self._samples = self._gaps = 0

    def start(self) -> None:
        self._reset()
        self._synchroniser.prepare()

    def process(self, frame: Frame) -> Iterator[Batch]:
        samples = np.atleast_2d(frame.data)
        if self._report.bursts == self._count or not samples.size:
            return
        if len(samples) != (self._antennas or len(samples)):
            raise InputError(f"the stream's antennas cannot change from {self._antennas} to {len(samples)}")
        self._antennas, self._t_ns = len(samples), frame.t_ns
        first = whole_number(
            'tags["first_sample"]', frame.tags.get("first_sample", self._next_sample), 0, 2**62
        )
        if skipped := first - self._next_sample:
            yield from self._batches(self._synchroniser.flush(max(skipped, 0)))
            self._origin, self._gaps = first, self._gaps + (self._samples > 0)
            if skipped < 0:
                self._tags.restart()
        self._note(frame.tags)
        self._tags.add(frame.tags, first)
        self._next_sample, self._samples = first + samples.shape[1], self._samples + samples.shape[1]
        for offset, frequency in frequencies_in(frame.tags):
            if frequency != self._tuned_to and isinstance(self._signal, NrSignal):
                before, samples = np.split(samples, [max(offset - first, 0)], axis=1)
                yield from self._batches(self._synchroniser.push(before) + self._synchroniser.flush())
                self._origin = first = first + before.shape[1]
                self._tuned_to = frequency
                if self._signal.carrier is None:
                    self._assume_carrier(frequency)
        yield from self._batches(self._synchroniser.push(samples))
        if bad := self._synchroniser.bad_samples:
            self._warn("bad samples", bad_samples_warning(bad))

    def finish(self) -> Iterator[Batch]:
        yield from self._batches(self._synchroniser.flush())
        if self._samples and not self._report.bursts and not self._synchroniser.withheld:
            self._warn("no burst", f"no burst found in {self._samples} samples; expected {self._signal}")

    def summary(self) -> dict[str, Any]:
        synchroniser = self._synchroniser
        summary: dict[str, Any] = {} if synchroniser.cell is None else {"cell": synchroniser.cell}
        summary |= self._report.figures() | {"samples": self._samples, "locks": synchroniser.locks}
        flaws = {
            "withheld": synchroniser.withheld,
            "gaps": self._gaps,
            "bad_samples": synchroniser.bad_samples,
            "lost_tags": self._tags.lost,
        }
        summary |= {name: count for name, count in flaws.items() if count}
        return summary | {"warnings": list(self._warnings.values())}

    def setting(self) -> str:
        return str(self._signal)

    def _assume_carrier(self, frequency: float) -> None:
        self._synchroniser.assume_carrier(frequency)
        if any(len(burst.shape.symbols) > 1 for burst in self._synchroniser.plan.bursts):
            _log.warning(
                "the NR symbols' phases are taken to be those of the input's frequency, %.0f Hz; a sender "
                "that leaves them out, as ofdm_transmitter does by default, needs carrier=0",
                frequency,
            )

    def _note(self, tags: dict[str, Any]) -> None:
        self._front_end = tags.get(FRONT_END, {})
        told, needed = sample_rate_in(tags), self._synchroniser.plan.signal.sample_rate
        if told and needed and not same_rate(told, needed):
            self._warn("rate", f"the stream's sample rate is {told:.10g}, but the signal's is {needed:.10g}")

    def _batches(self, found: list[FoundBurst]) -> Iterator[Batch]:
        found = found[: None if self._count is None else self._count - self._report.bursts]
        signal = self._synchroniser.plan.signal
        starts = [self._origin + round(burst.time) for burst in found]
        tags = self._tags.take(starts, int(signal.start_of(signal.burst_symbols)))
        most = max(_BATCH_VALUES // (max(self._antennas, 1) * math.prod(self.channel_shape)), 1)
        for first in range(0, len(found), most):
            yield self._batch(found[first : first + most], tags and tags[first : first + most])
        clipped = self._front_end.get("clipped", 0.0)
        warnings = self._report.warnings(self._synchroniser.withheld, clipped)
        if found and isinstance(self._signal, NrSignal) and isinstance(signal, NrSignal):
            warnings |= nr_warnings(
                self._signal, signal, self._tuned_to, found[-1], self._report.has_phase_steps
            )
            if self._report.bursts == len(found):
                warnings |= cyclic_shift_warning(self._synchroniser.plan, found[0])
        for cause, text in warnings.items():
            self._warn(cause, text)
        if self._report.bursts == self._count:
            self.end_graph()

    def _batch(self, found: list[FoundBurst], tags: list[dict[str, Any]] | None) -> Batch:
        received = np.zeros((len(found), self._antennas, self._length), np.complex64)
        for row, burst in zip(received, found, strict=True):
            row[:, : burst.received.shape[1]] = burst.received
            self._report.add(burst)
        # In the samples as they came, before any resampling.
        times = (self._origin + np.array([burst.time for burst in found])) / self._front_end.get("ratio", 1)
        metrics = {
            "sample": (np.rint(times) + 0.0).tolist(),
            "delay": (times - np.rint(times)).tolist(),
            "carrier_offset": [burst.carrier_offset for burst in found],
            "snr_db": [to_db(burst.snr) for burst in found],
            "pattern": [float(burst.shape.number) for burst in found],
        }
        t_ns = None if self._t_ns is None else [self._t_ns] * len(found)
        return Batch("received", [burst.number for burst in found], received, t_ns, tags, metrics)

    def _warn(self, cause: str, text: str) -> None:
        if cause not in self._warnings:
            self._warnings[cause] = text
            _log.warning("warning: %s", text)
