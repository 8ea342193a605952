"""From an endless stream of OFDM samples to one frame a burst."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from streamblocks.blocks.receiver.stream_tags import frequencies_in, sample_rate_in
from streamblocks.blocks.receiver.synchroniser import StreamSynchroniser, log
from streamblocks.frame import Batch
from streamblocks.phy import Pilots
from streamblocks.phy.antennas import ArraySpec
from streamblocks.phy.metrics import to_db
from streamblocks.phy.ofdm import OfdmSignal, parse_signal
from streamblocks.phy.ofdm.receiver.diagnosis import OfdmWaveform
from streamblocks.phy.ofdm.receiver.link_report import OfdmReport
from streamblocks.phy.ofdm.receiver.nr_warnings import cyclic_shift_warning, nr_warnings
from streamblocks.phy.ofdm.receiver.synchroniser import GridSynchroniser
from streamblocks.phy.ofdm.receiver.tracker import FoundBurst
from streamblocks.phy.ofdm.standards.carrier import NrSignal, same_rate
from streamblocks.phy.ofdm.standards.lte_crs import AnyLteCell
from streamblocks.phy.receiver.diagnosis import Diagnosis
from streamblocks.phy.receiver.front_end import FrontEnd
from streamblocks.phy.receiver.link_report import Bursts
from streamblocks.port import Port

_BATCH_VALUES = 2**20  # of the estimates that one batch turns into


class OfdmSynchroniser(StreamSynchroniser):
    """Finds an OFDM signal in an IQ stream and gives each burst's pilots, as `pilots()` describes them.

    It finds the frame timing and the carrier offset from the prefixes and the pilots alone, follows the
    carrier and the sample clock, and searches again when it loses them. `seq` counts the grid's bursts, so it
    skips where one was missed, and modulo the bursts of a period it is the cycle index.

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

    outputs: tuple[Port, ...] = (Port("out", "received", ("Nr", None)),)
    headlines = ("cell", "snr_db", "carrier_offset", "carrier_offset_hz", "clock_offset_ppm")

    _report: OfdmReport

    def __init__(self, signal: OfdmSignal | AnyLteCell | str, *, count: int | None = None) -> None:
        self._signal = parse_signal(signal) if isinstance(signal, str) else signal
        super().__init__(count)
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

    def start(self) -> None:
        self._reset()
        self._synchroniser.prepare()

    def summary(self) -> dict[str, Any]:
        cell = {} if self._synchroniser.cell is None else {"cell": self._synchroniser.cell}
        return cell | super().summary() | {"locks": self._synchroniser.locks}

    def setting(self) -> str:
        return str(self._signal)

    def _reset(self) -> None:
        super()._reset()
        self._synchroniser, self._report = GridSynchroniser(self._signal), OfdmReport()
        self._tuned_to: float | None = None
        self._origin = 0  # the stream's index of the synchroniser's sample 0

    def _configure(self, tags: dict[str, Any], front_end: FrontEnd) -> Iterator[Batch]:
        if not self._samples:
            self._diagnosis = Diagnosis(OfdmWaveform(self._signal, self._synchroniser.plan), self._antennas)
        told, needed = sample_rate_in(tags), self._synchroniser.plan.signal.sample_rate
        if told and needed and not same_rate(told, needed):
            self._warn(
                {"rate": f"the stream's sample rate is {told:.10g}, but the signal's is {needed:.10g}"}
            )
        yield from ()

    def _push(self, samples: np.ndarray, tags: dict[str, Any]) -> Iterator[Batch]:
        first = self._next_sample
        for offset, frequency in frequencies_in(tags):
            if frequency != self._tuned_to and isinstance(self._signal, NrSignal):
                before, samples = np.split(samples, [max(offset - first, 0)], axis=1)
                yield from self._batches(self._synchroniser.push(before) + self._synchroniser.flush())
                self._origin = first = first + before.shape[1]
                self._tuned_to = frequency
                if self._signal.carrier is None:
                    self._assume_carrier(frequency)
        yield from self._batches(self._synchroniser.push(samples))

    def _flush(self, next_sample: int) -> Iterator[Batch]:
        yield from self._batches(self._synchroniser.flush(max(next_sample - self._next_sample, 0)))
        self._origin = next_sample

    def _losses(self) -> dict[str, int]:
        return {"bad_samples": self._synchroniser.bad_samples, "withheld": self._synchroniser.withheld}

    def _offset_unit_hz(self) -> float | None:
        signal = self._synchroniser.plan.signal
        return signal.sample_rate and signal.sample_rate / signal.fft_size

    def _assume_carrier(self, frequency: float) -> None:
        self._synchroniser.assume_carrier(frequency)
        if any(len(burst.shape.symbols) > 1 for burst in self._synchroniser.plan.bursts):
            log.warning(
                "the NR symbols' phases are taken to be those of the input's frequency, %.0f Hz; a sender "
                "that leaves them out, as ofdm_transmitter does by default, needs carrier=0",
                frequency,
            )

    def _batches(self, found: list[FoundBurst]) -> Iterator[Batch]:
        found, signal = found[: self._bursts_left], self._synchroniser.plan.signal
        most = max(_BATCH_VALUES // (max(self._antennas, 1) * math.prod(self.channel_shape)), 1)
        for first in range(0, len(found), most):
            yield self._batch(
                self._columns(found[first : first + most]), int(signal.start_of(signal.burst_symbols))
            )
        if found:
            self._check_link(found)
        if self._synchroniser.withheld > self._report.bursts / 4:
            self._diagnosis = None
            text = (
                "bursts are left out because the carrier offset is not known well enough to hold the phase "
                "across them: they need to be shorter, or the signal stronger"
            )
            self._warn({"phase": text})

    def _columns(self, found: list[FoundBurst]) -> Bursts:
        received = np.zeros((len(found), self._antennas, self._length), np.complex64)
        for row, burst in zip(received, found, strict=True):
            row[:, : burst.received.shape[1]] = burst.received
            self._report.add(burst)
        times = np.array([burst.time for burst in found])
        return Bursts(
            seq=[burst.number for burst in found],
            received=received,
            sample=self._origin + np.rint(times).astype(np.int64),
            delay=times - np.rint(times),
            carrier_offset=np.array([burst.carrier_offset for burst in found]),
            clock_offset=np.array([burst.clock_offset for burst in found]),
            snr_db=np.array([to_db(burst.snr) for burst in found]),
            other_metrics={"pattern": np.array([burst.shape.number for burst in found])},
        )

    def _check_link(self, found: list[FoundBurst]) -> None:
        self._warn(self._report.warnings(self._front_end))
        given, plan = self._signal, self._synchroniser.plan
        if isinstance(given, NrSignal) and isinstance(plan.signal, NrSignal):
            self._warn(
                nr_warnings(given, plan.signal, self._tuned_to, found[-1], self._report.has_phase_steps)
            )
            if self._report.bursts == len(found):
                self._warn(cyclic_shift_warning(plan, found[0]))
