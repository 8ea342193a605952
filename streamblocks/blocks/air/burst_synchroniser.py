"""From an endless stream of samples to one frame a burst."""

import dataclasses
import logging
from collections.abc import Iterator
from typing import Any

import numpy as np

from streamblocks._checks import whole_number
from streamblocks.block import Block
from streamblocks.blocks.air.empty_search import EmptySearch
from streamblocks.blocks.receiver.stream_tags import FRONT_END, front_end_of, sample_rate_in
from streamblocks.blocks.receiver.waiting_tags import WaitingTags
from streamblocks.estimation.link_noise import LINK_NOISE
from streamblocks.frame import Batch, Frame
from streamblocks.phy.air import BurstLayout, FoundBursts, Synchroniser
from streamblocks.phy.air.link_report import FrontEnd, LinkReport, bad_samples_warning
from streamblocks.port import Port

_log = logging.getLogger("streamblocks.air")

_BURSTS_BETWEEN_CHECKS = 32
_UNPLACED_TO_WARN = 8


class BurstSynchroniser(Block):
    """Finds the bursts in an IQ stream and gives each one's pilots. Pulses pass a matched filter.

    It follows the carrier and the sample clock, and takes out the DC and image that the sync words show.
    `seq` counts coherence blocks from the first burst found, so it skips where a burst was missed. With a
    pilot cycle, `seq % cycle` is the burst's place in it.

    The metrics are `sample` (where the burst starts in the stream), `delay` (the fraction of a sample after
    that), `carrier_offset` (cycles per symbol), `snr_db` and `link_noise_var`, which an Estimator takes up.
    Stream tags keep their offsets and go with the first burst that ends after them. A jump in
    tags["first_sample"] means lost samples. The summary is the link report.

    in:  iq (Nr, any)
    out: received (Nr, L), complex64

    layout: a BurstLayout. With only a symbol rate, the stream's first frame must have an rx_rate tag
    count:  end the run after this many bursts

    Example: BurstSynchroniser(BurstLayout(pilots.length))
    """

    inputs: tuple[Port, ...] = (Port("in", "iq", ("Nr", None)),)
    outputs: tuple[Port, ...] = (Port("out", "received", ("Nr", "L")),)
    headlines = (
        *("snr_db", "carrier_offset", "carrier_offset_hz", "clock_offset_ppm"),
        *("dc_db", "image_db", "clipped", "echo_db"),
    )

    def __init__(self, layout: BurstLayout, *, count: int | None = None) -> None:
        self._layout = layout
        self._count = None if count is None else whole_number("count", count)
        self.inputs = (Port("in", "iq", ("Nr", None)),)
        self.outputs = (Port("out", "received", ("Nr", layout.pilot_length), facts={"cycle": layout.cycle}),)
        self._reset()

    def _reset(self) -> None:
        self._synchroniser: Synchroniser | None = None
        self._search: EmptySearch | None = None
        self._tags, self._link = WaitingTags(), LinkReport()
        self._notes: dict[str, Any] = {}
        self._front_end: FrontEnd = front_end_of({}, 1)
        self._warnings: dict[str, str] = {}
        self._t_ns: int | None = None
        self._sample_rate: float | None = None
        self._samples = self._bursts = self._blocks = self._gaps = self._checked = 0
        self._seq, self._last_start = -1, 2**62

    def start(self) -> None:
        self._reset()
        Synchroniser(BurstLayout(1)).flush()  # compiles or loads the kernels

    def process(self, frame: Frame) -> Iterator[Batch]:
        if self._bursts == self._count:
            return
        samples, notes = np.atleast_2d(frame.data), frame.tags.get(FRONT_END, {})
        self._t_ns = frame.t_ns
        rate = sample_rate_in(frame.tags) or self._sample_rate
        expected = self._synchroniser.next_sample if self._synchroniser else 0
        if self._synchroniser is None or rate != self._sample_rate:
            yield from self._tune(rate, notes.get("ratio", 1), len(samples))
        assert self._synchroniser is not None
        first = whole_number('tags["first_sample"]', frame.tags.get("first_sample", expected), 0, 2**62)
        if first != self._synchroniser.next_sample:
            self._gaps += self._samples > 0 and first != expected
            yield from self._batch(self._synchroniser.flush(first))
            if first < expected:
                self._tags.restart()
        if notes != self._notes:
            before, self._front_end = self._front_end, front_end_of(notes, len(samples))
            self._synchroniser.allow_for(self._front_end.dc - before.dc, self._front_end.image - before.image)
            self._notes = notes
        self._tags.add(frame.tags, first)
        self._samples += samples.shape[1]
        yield from self._batch(self._synchroniser.push(samples))
        if bad := self._synchroniser.bad_samples:
            self._warn("bad samples", bad_samples_warning(bad))
        if self._search and self._search.add(samples, self._front_end):
            self._warn("no burst", f"no burst found so far: {self._search.cause}")

    def finish(self) -> list[Batch]:
        batches = list(self._batch(self._synchroniser.flush())) if self._synchroniser else []
        self._check_link()
        if self._search and self._samples:
            self._search.look()
            cause = f": {self._search.cause}" if self._search.cause else ""
            self._warn(
                "no burst", f"no burst found in {self._samples} samples{cause}; expected {self._layout}"
            )
        return batches

    def summary(self) -> dict[str, Any]:
        summary: dict[str, Any] = {"bursts": self._bursts, "missed": self._blocks - self._bursts}
        summary["samples"] = self._samples
        if synchroniser := self._synchroniser:
            sampling = synchroniser.layout.samples_per_symbol or 1
            symbol_rate = self._layout.symbol_rate or (self._sample_rate and self._sample_rate / sampling)
            flaws = {
                "gaps": self._gaps,
                "bad_samples": synchroniser.bad_samples,
                "lost_tags": self._tags.lost,
                "unplaced": synchroniser.unplaced,
            }
            summary |= {name: count for name, count in flaws.items() if count}
            summary |= self._link.figures(synchroniser, self._front_end, symbol_rate)
        return summary | {"warnings": list(self._warnings.values())}

    def setting(self) -> str:
        return str(self._layout)

    def _tune(self, sample_rate: float | None, resampled_by: float, antennas: int) -> Iterator[Batch]:
        """Take up the stream's sample rate, at first and when it changes."""
        layout = self._layout
        if layout.samples_per_symbol and resampled_by != 1:  # which counted the samples as they came
            layout = dataclasses.replace(layout, samples_per_symbol=layout.samples_per_symbol * resampled_by)
        layout, self._sample_rate = layout.at_sample_rate(sample_rate), sample_rate
        if self._synchroniser:
            if layout == self._synchroniser.layout:
                return
            yield from self._batch(self._synchroniser.flush())
        self._synchroniser = Synchroniser(layout, rx_antennas=antennas)
        self._search = None if self._bursts else EmptySearch(layout, antennas, resampled_by)
        self._notes, self._front_end, self._last_start = {}, front_end_of({}, antennas), 2**62

    def _batch(self, found: FoundBursts) -> Iterator[Batch]:
        assert self._synchroniser is not None
        layout = self._synchroniser.layout
        sampling = layout.samples_per_symbol or 1
        kept = slice(None if self._count is None else self._count - self._bursts)
        starts = found.sample[kept].tolist()
        tags = self._tags.take(starts, round(layout.burst_length * sampling))
        if starts or self._synchroniser.unplaced:
            self._search = None
        if self._synchroniser.unplaced >= max(_UNPLACED_TO_WARN, self._bursts // 4):
            self._warn_of_unplaced()
        if not starts:
            return
        self._link.add(found)
        seq = self._numbers(found.sample[kept], found.place[kept], layout.block_length * sampling)
        metrics = {name: column[kept].astype(float).tolist() for name, column in self._metrics(found).items()}
        self._bursts += len(seq)
        if self._bursts >= self._checked + _BURSTS_BETWEEN_CHECKS:
            self._check_link()
        if self._bursts == self._count:
            self.end_graph()
        t_ns = None if self._t_ns is None else [self._t_ns] * len(seq)
        yield Batch("received", seq, found.received[kept], t_ns, tags, metrics)

    def _numbers(self, starts: np.ndarray, places: np.ndarray, block: float) -> list[int]:
        steps = np.maximum(np.rint(np.diff(starts, prepend=self._last_start) / block), 1).astype(np.int64)
        self._blocks += int(steps.sum())
        if (cycle := self._layout.cycle) > 1:  # the place also shows blocks that were lost unseen
            steps += (np.diff(places, prepend=self._seq) - steps) % cycle
        seq = (self._seq + steps.cumsum()).tolist()
        self._seq, self._last_start = seq[-1], int(starts[-1])
        return seq

    def _metrics(self, found: FoundBursts) -> dict[str, np.ndarray]:
        sample, delay, snr_db, noise = found.sample, found.delay, found.snr_db, found.noise_var
        if (ratio := self._notes.get("ratio", 1)) != 1:  # back to the samples as they came
            time = (sample + delay) / ratio
            sample, delay = np.rint(time), time - np.rint(time)
        if clipping := self._link.clipping_distortion(self._front_end):
            worse = 1 + clipping * 10 ** (snr_db / 10)
            snr_db, noise = snr_db - 10 * np.log10(worse), noise * worse
        return {
            "sample": sample,
            "delay": delay,
            "carrier_offset": found.carrier_offset,
            "snr_db": snr_db,
            LINK_NOISE: noise,
        }

    def _check_link(self) -> None:
        self._checked = self._bursts
        if self._synchroniser:
            for cause, text in self._link.warnings(self._synchroniser, self._front_end).items():
                self._warn(cause, text)
            if self._synchroniser.unplaced > self._bursts // 4:
                self._warn_of_unplaced()

    def _warn_of_unplaced(self) -> None:
        self._warn(
            "unplaced",
            f"bursts are left out because they show no place in a pilot cycle of {self._layout.cycle}: the "
            "sender has another cycle or none, or its place words are lost in the noise",
        )

    def _warn(self, cause: str, text: str) -> None:
        if cause not in self._warnings:
            self._warnings[cause] = text
            _log.warning("warning: %s", text)
