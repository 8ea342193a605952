"""What both synchroniser blocks do with a stream, whatever its waveform."""

import logging
from collections.abc import Iterator
from typing import Any

import numpy as np

from streamblocks._checks import whole_number
from streamblocks.block import Block
from streamblocks.blocks.receiver.stream_tags import FRONT_END, frequencies_in, front_end_of
from streamblocks.blocks.receiver.waiting_tags import WaitingTags
from streamblocks.errors import InputError
from streamblocks.frame import Batch, Frame
from streamblocks.phy.receiver.diagnosis import Diagnosis
from streamblocks.phy.receiver.front_end import FrontEnd
from streamblocks.phy.receiver.link_report import Bursts, LinkReport
from streamblocks.port import Port

log = logging.getLogger("streamblocks.air")


class StreamSynchroniser(Block):
    """Handles gaps, tags, the link report, warnings and the diagnosis of an empty search.

    A subclass finds the bursts, in `_push` and `_flush`, and passes them through `_batch`.
    """

    inputs: tuple[Port, ...] = (Port("in", "iq", ("Nr", None)),)

    _report: LinkReport

    def __init__(self, count: int | None) -> None:
        self._count = None if count is None else whole_number("count", count)
        self._reset()

    def _reset(self) -> None:
        self._tags = WaitingTags()
        self._diagnosis: Diagnosis | None = None  # None once there is a sign of the signal
        self._front_end_tag: dict[str, Any] | None = None
        self._front_end = front_end_of({}, 1)
        self._warnings: dict[str, str] = {}
        self._t_ns: int | None = None
        self._tuning: float | None = None
        self._first_sample = self._antennas = self._next_sample = self._samples = self._gaps = 0

    def _configure(self, tags: dict[str, Any], front_end: FrontEnd) -> Iterator[Batch]:
        """Take up what the next frame says of the stream."""
        raise NotImplementedError

    def _push(self, samples: np.ndarray, tags: dict[str, Any]) -> Iterator[Batch]:
        """The bursts that these samples complete. The first of them has the index `_next_sample`."""
        raise NotImplementedError

    def _flush(self, next_sample: int) -> Iterator[Batch]:
        """The bursts that are still held back. The stream ends, or goes on at this index."""
        raise NotImplementedError

    def _losses(self) -> dict[str, int]:
        """The counts of "bad_samples", and of bursts that were left out."""
        raise NotImplementedError

    def _offset_unit_hz(self) -> float | None:
        raise NotImplementedError

    def _rate_hz(self) -> float | None:
        """Of the samples as they reach this block."""
        raise NotImplementedError

    def process(self, frame: Frame) -> Iterator[Batch]:
        samples, tags = np.atleast_2d(frame.data), frame.tags
        if self._bursts_left == 0 or not samples.size:
            return
        if len(samples) != (self._antennas or len(samples)):
            raise InputError(f"the stream's antennas cannot change from {self._antennas} to {len(samples)}")
        self._antennas, self._t_ns = len(samples), frame.t_ns
        first = whole_number('tags["first_sample"]', tags.get("first_sample", self._next_sample), 0, 2**62)
        if first != self._next_sample:
            yield from self._flush(first)
            if first < self._next_sample:
                self._tags.restart()
            self._next_sample, self._gaps = first, self._gaps + (self._samples > 0)
        tag = tags.get(FRONT_END, {})
        front_end = self._front_end if tag == self._front_end_tag else front_end_of(tag, len(samples))
        yield from self._configure(tags, front_end)
        self._front_end, self._front_end_tag = front_end, tag
        self._tags.add(tags, first)
        self._first_sample = self._first_sample if self._samples else first
        if tunings := frequencies_in(tags):
            self._tuning = tunings[-1][1]
        self._samples += samples.shape[1]
        yield from self._push(samples, tags)
        self._next_sample += samples.shape[1]
        self._tags.drop_excess()
        if self._diagnosis is None:
            self._check_bad_samples()
            return
        self._diagnosis.add(samples, self._front_end)
        if self._diagnosis.cause:
            self._warn({"no burst": f"no burst found so far: {self._diagnosis.cause}"})

    def finish(self) -> list[Batch]:
        batches = list(self._flush(self._next_sample))
        if self._report.bursts:
            self._warn(self._report.warnings(self._front_end))
        if self._diagnosis:
            self._diagnosis.find_cause()
            cause = f": {self._diagnosis.cause}" if self._diagnosis.cause else ""
            text = f"no burst found in {self._samples} samples{cause}; expected {self.setting()}"
            if self._diagnosis.shows_only_noise:
                text += ". The samples look like only noise: check the frequency, the antenna and the gain"
            self._warn({"no burst": text})
        if not (self._diagnosis and self._diagnosis.cause):  # bytes of another type often decode as NaN
            self._check_bad_samples()
        return batches

    def summary(self) -> dict[str, Any]:
        report = self._report
        summary: dict[str, Any] = {"bursts": report.bursts, "missed": report.missed, "samples": self._samples}
        losses = {"gaps": self._gaps, "lost_tags": self._tags.lost} | self._losses()
        summary |= {name: count for name, count in losses.items() if count}
        if report.bursts:
            summary |= report.figures(self._front_end, self._offset_unit_hz())
        return summary | {"warnings": list(self._warnings.values())}

    @property
    def _bursts_left(self) -> int | None:
        return None if self._count is None else self._count - self._report.bursts

    def _check_bad_samples(self) -> None:
        if bad := self._losses()["bad_samples"]:
            text = (
                f"NaN, infinity or a value over 1e30 stands in {bad} of the samples so far. They are "
                "taken as zero, so the bursts that hold them are lost, or worse than predicted"
            )
            self._warn({"bad samples": text})

    def _batch(self, bursts: Bursts, burst_samples: int, **shared: float | None) -> Batch:
        """From at least one burst, and at most `_bursts_left`. `shared` are metrics of all, where known."""
        self._diagnosis = None
        self._report.count(bursts)
        if self._bursts_left == 0:
            self.end_graph()
        sample, delay = bursts.sample, bursts.delay
        tags = self._tags.take(sample.tolist(), burst_samples)
        if self._front_end.ratio != 1:  # back to the samples as they came
            time = (sample + delay) / self._front_end.ratio
            sample, delay = np.rint(time), time - np.rint(time)
        columns = {
            "sample": sample,
            "delay": delay,
            "carrier_offset": bursts.carrier_offset,
            "snr_db": bursts.snr_db,
        }
        metrics = {name: (column + 0.0).tolist() for name, column in (columns | bursts.other_metrics).items()}
        if rate := self._rate_hz():
            metrics["time_s"] = ((bursts.sample - self._first_sample + bursts.delay) / rate).tolist()
            shared["sample_rate_hz"] = round(rate / self._front_end.ratio, 6)
        shared["centre_frequency_hz"] = self._tuning or shared.get("centre_frequency_hz")
        metrics |= {name: [float(value)] * len(sample) for name, value in shared.items() if value is not None}
        t_ns = None if self._t_ns is None else [self._t_ns] * len(bursts.seq)
        return Batch("received", bursts.seq, bursts.received, t_ns, tags, metrics)

    def _warn(self, by_cause: dict[str, str]) -> None:
        """Once for each cause."""
        for cause, text in by_cause.items():
            if cause not in self._warnings:
                self._warnings[cause] = text
                log.warning("warning: %s", text)
