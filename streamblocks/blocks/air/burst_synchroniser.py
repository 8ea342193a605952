"""From an endless stream of single-carrier samples to one frame a burst."""

import dataclasses
from collections.abc import Iterator
from typing import Any

import numpy as np

from streamblocks.blocks.receiver.stream_tags import sample_rate_in
from streamblocks.blocks.receiver.synchroniser import StreamSynchroniser
from streamblocks.estimation.link_noise import LINK_NOISE
from streamblocks.frame import Batch
from streamblocks.phy.air import BurstLayout, FoundBursts, Synchroniser
from streamblocks.phy.air.diagnosis import SyncWordWaveform
from streamblocks.phy.air.link_report import SyncWordReport
from streamblocks.phy.receiver.diagnosis import Diagnosis
from streamblocks.phy.receiver.front_end import FrontEnd
from streamblocks.phy.receiver.link_report import Bursts
from streamblocks.port import Port

_BURSTS_BETWEEN_CHECKS = 32  # the link's first bursts are too few to warn of it
_UNPLACED_TO_WARN = 8  # while the stream goes on


class BurstSynchroniser(StreamSynchroniser):
    """Finds the bursts in an IQ stream and gives each one's pilots. Pulses pass a matched filter.

    It follows the carrier and the sample clock, and takes out the DC and image that the sync words show.
    `seq` counts coherence blocks from the first burst found, so it skips where a burst was missed. With a
    pilot cycle, `seq % cycle` is the burst's cycle index.

    The metrics are `sample` (where the burst starts in the stream), `delay` (the fraction of a sample after
    that), `carrier_offset` (cycles per symbol), `snr_db` and `link_noise_var`, which an Estimator takes up.
    Others, such as `time_s`, are the variables of those names in an ArrayFileSink's file.
    Stream tags keep their offsets and go with the first burst that ends after them. A jump in
    tags["first_sample"] means lost samples. The summary is the link report.

    in:  iq (Nr, any)
    out: received (Nr, L), complex64

    layout: a BurstLayout. With only a symbol rate, the stream's first frame must have an rx_rate tag
    count:  end the run after this many bursts

    Example: BurstSynchroniser(BurstLayout(pilots.length))
    """

    outputs: tuple[Port, ...] = (Port("out", "received", ("Nr", "L")),)
    headlines = (
        *("snr_db", "carrier_offset", "carrier_offset_hz", "clock_offset_ppm"),
        *("dc_db", "image_db", "clipped", "echo_db"),
    )

    _report: SyncWordReport

    def __init__(self, layout: BurstLayout, *, count: int | None = None) -> None:
        self._layout = layout
        self.outputs = (Port("out", "received", ("Nr", layout.pilot_length), facts={"cycle": layout.cycle}),)
        super().__init__(count)

    def start(self) -> None:
        self._reset()
        Synchroniser(BurstLayout(1)).flush()  # compiles or loads the kernels

    def finish(self) -> list[Batch]:
        batches = super().finish()
        self._check_unplaced(1)
        return batches

    def setting(self) -> str:
        return str(self._layout)

    def _reset(self) -> None:
        super()._reset()
        self._report = SyncWordReport()
        self._synchroniser: Synchroniser | None = None
        self._sample_rate: float | None = None
        self._last_start: int | None = None
        self._seq, self._checked = -1, 0

    def _configure(self, tags: dict[str, Any], front_end: FrontEnd) -> Iterator[Batch]:
        rate = sample_rate_in(tags) or self._sample_rate
        if self._synchroniser is None or rate != self._sample_rate:
            layout, self._sample_rate = self._layout, rate
            if layout.samples_per_symbol:  # which counted the samples as they came
                sampling = layout.samples_per_symbol * front_end.ratio
                layout = dataclasses.replace(layout, samples_per_symbol=sampling)
            yield from self._use(layout.at_sample_rate(rate))
        if front_end is not self._front_end and self._synchroniser:
            before = self._front_end
            self._synchroniser.allow_for(front_end.dc - before.dc, front_end.image - before.image)

    def _use(self, layout: BurstLayout) -> Iterator[Batch]:
        if self._synchroniser and layout == self._synchroniser.layout:
            return
        yield from self._flush(self._next_sample)
        self._synchroniser, self._last_start = Synchroniser(layout, rx_antennas=self._antennas), None
        if self._next_sample:
            self._synchroniser.flush(self._next_sample)
        if not self._report.bursts:
            self._diagnosis = Diagnosis(SyncWordWaveform(layout), self._antennas)

    def _push(self, samples: np.ndarray, tags: dict[str, Any]) -> Iterator[Batch]:
        assert self._synchroniser is not None
        yield from self._batches(self._synchroniser.push(samples), self._synchroniser)

    def _flush(self, next_sample: int) -> Iterator[Batch]:
        if self._synchroniser:
            yield from self._batches(self._synchroniser.flush(next_sample), self._synchroniser)

    def _losses(self) -> dict[str, int]:
        return {name: getattr(self._synchroniser, name, 0) for name in ("bad_samples", "unplaced")}

    def _offset_unit_hz(self) -> float | None:
        assert self._synchroniser is not None
        sampling = self._synchroniser.layout.samples_per_symbol or 1
        return self._layout.symbol_rate or (self._sample_rate and self._sample_rate / sampling)

    def _rate_hz(self) -> float | None:
        assert self._synchroniser is not None
        symbol_rate = self._offset_unit_hz()
        return symbol_rate and symbol_rate * (self._synchroniser.layout.samples_per_symbol or 1)

    def _batches(self, found: FoundBursts, synchroniser: Synchroniser) -> Iterator[Batch]:
        if synchroniser.unplaced:
            self._diagnosis = None
            self._check_unplaced(_UNPLACED_TO_WARN)
        if not len(found) or self._bursts_left == 0:
            return
        self._report.add(found, synchroniser)
        layout, kept = synchroniser.layout, slice(self._bursts_left)
        sampling = layout.samples_per_symbol or 1
        # Clipping adds to the pilots' noise, but hardly shows in the sync words.
        clipping = 1 + self._report.clipping_distortion(self._front_end) * 10 ** (found.snr_db[kept] / 10)
        bursts = Bursts(
            seq=self._numbers(found.sample[kept], found.place[kept], layout.block_length * sampling),
            received=found.received[kept],
            sample=found.sample[kept],
            delay=found.delay[kept],
            carrier_offset=found.carrier_offset[kept],
            clock_offset=found.clock_offset[kept],
            snr_db=found.snr_db[kept] - 10 * np.log10(clipping),
            other_metrics={LINK_NOISE: found.noise_var[kept] * clipping},
        )
        yield self._batch(bursts, round(layout.burst_length * sampling), carrier_phase_rad=0)
        if self._report.bursts >= self._checked + _BURSTS_BETWEEN_CHECKS:
            self._checked = self._report.bursts
            self._warn(self._report.warnings(self._front_end))

    def _numbers(self, starts: np.ndarray, cycle_indices: np.ndarray, block_samples: float) -> list[int]:
        before = starts[0] if self._last_start is None else self._last_start
        steps = np.maximum(np.rint(np.diff(starts, prepend=before) / block_samples), 1).astype(np.int64)
        if (cycle := self._layout.cycle) > 1:  # the index also shows blocks that were lost unseen
            steps += (np.diff(cycle_indices, prepend=self._seq) - steps) % cycle
        seq = (self._seq + steps.cumsum()).tolist()
        self._seq, self._last_start = seq[-1], int(starts[-1])
        return seq

    def _check_unplaced(self, fewest: int) -> None:
        if self._losses()["unplaced"] >= max(fewest, self._report.bursts // 4 + 1):
            text = (
                f"bursts are left out because they show no place in a pilot cycle of {self._layout.cycle}: "
                "the sender has another cycle or none, or its place words are lost in the noise"
            )
            self._warn({"unplaced": text})
