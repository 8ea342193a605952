"""From an endless stream of OFDM samples to one frame a burst."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from streamblocks._checks import finite_number
from streamblocks.blocks.receiver.stream_tags import frequencies_in, sample_rate_in
from streamblocks.blocks.receiver.synchroniser import StreamSynchroniser, log
from streamblocks.errors import InputError
from streamblocks.frame import Batch
from streamblocks.phy import Pilots
from streamblocks.phy.antennas import ArraySpec
from streamblocks.phy.metrics import to_db
from streamblocks.phy.ofdm import OfdmSignal
from streamblocks.phy.ofdm.receiver.cell_receiver import CellReceiver
from streamblocks.phy.ofdm.receiver.diagnosis import OfdmWaveform
from streamblocks.phy.ofdm.receiver.discontinuities import SlipFinder
from streamblocks.phy.ofdm.receiver.link_report import OfdmReport
from streamblocks.phy.ofdm.receiver.nr_warnings import cyclic_shift_warning, nr_warnings
from streamblocks.phy.ofdm.receiver.synchroniser import GridSynchroniser
from streamblocks.phy.ofdm.receiver.tracker import FoundBurst
from streamblocks.phy.ofdm.standards.carrier import NrSignal, same_rate
from streamblocks.phy.ofdm.standards.lte_crs import AnyLteCell
from streamblocks.phy.ofdm.standards.nr_ssb import HALF_FRAME
from streamblocks.phy.ofdm.standards.spec import UnknownCell, parse_wanted
from streamblocks.phy.receiver.diagnosis import Diagnosis
from streamblocks.phy.receiver.front_end import FrontEnd
from streamblocks.phy.receiver.link_report import Bursts
from streamblocks.phy.receiver.sample_types import has_confused_sign
from streamblocks.port import Port

_BATCH_VALUES = 2**20  # of the estimates that one batch turns into


class OfdmSynchroniser(StreamSynchroniser):
    """Finds an OFDM signal in an IQ stream and gives each burst's pilots, as `pilots()` describes them.

    It finds the frame timing and the carrier offset from the prefixes and the pilots alone, follows the
    carrier and the sample clock, and searches again when it loses them. `seq` counts the grid's bursts, so it
    skips where one was missed, and modulo the bursts of a period it is the cycle index.

    "lte-crs" without `prbs`, and "nr-ssb", first find a cell anywhere in the stream. Then `pilots()` is
    empty, and tags["signal"] of each frame describes what was found. `seq` counts LTE's subframes, or SS/PBCH
    blocks as they come, which also have the metric `ssb_index`.

    The metrics are `sample` (where the burst starts in the stream, by its first path), `delay` (the fraction
    of a sample after that), `carrier_offset` (subcarriers), `snr_db` and `pattern` (which of `pilots()`).
    Others, such as `time_s` and `subcarrier_spacing_hz`, give an ArrayFileSink's file its axes.
    Stream tags go with the first burst that ends after them. A jump in tags["first_sample"] means lost
    samples. An NR signal that states no `carrier` takes it from the stream's rx_freq tags.

    in:  iq (Nr, any)
    out: received (Nr, L), complex64. Zeros follow a pattern that is shorter than the longest

    signal:           an OfdmSignal, or the text that names a standard one
    count:            end the run after this many bursts
    centre_frequency: where the radio was tuned, in Hz, for a stream without rx_freq tags

    Example: OfdmSynchroniser("lte-crs:prbs=100")
    """

    outputs: tuple[Port, ...] = (Port("out", "received", ("Nr", None)),)
    headlines = (
        *("cell", "prbs", "ports", "duplex", "ssb_indices", "ssb_power_db", "ssb_frequency_hz"),
        *("snr_db", "carrier_offset", "carrier_offset_hz", "clock_offset_ppm"),
    )

    _report: OfdmReport
    _synchroniser: GridSynchroniser | CellReceiver

    def __init__(
        self,
        signal: OfdmSignal | AnyLteCell | UnknownCell | str,
        *,
        count: int | None = None,
        centre_frequency: float | None = None,
    ) -> None:
        self._signal = parse_wanted(signal, with_defaults=True) if isinstance(signal, str) else signal
        self._centre = (
            None
            if centre_frequency is None
            else finite_number("the centre frequency", centre_frequency, 1, 1e12)
        )
        super().__init__(count)
        self.channel_shape: tuple[int | None, int | None]
        """Of one receive antenna's estimate, as far as it is known beforehand."""
        if isinstance(self._signal, UnknownCell):
            self.channel_shape = self._signal.channel_shape
        elif isinstance(self._synchroniser, GridSynchroniser):
            known = self._synchroniser.plan.signal
            self.channel_shape = known.ports, known.grid.subcarriers
            lengths = [len(pattern.subcarriers) for pattern in self._synchroniser.patterns.all]
            self._length = max(lengths)
            facts = {"pilot_lengths": lengths, "unused_dc": known.unused_dc}
            self.outputs = (Port("out", "received", ("Nr", self._length), facts=facts),)

    def pilots(self, array: ArraySpec = None) -> list[Pilots]:
        """Of each pattern, with the scrambling divided out. `array` is that of the ports."""
        if isinstance(self._synchroniser, CellReceiver):
            return []
        return self._synchroniser.patterns.pilots(self._synchroniser.plan.signal.band, array)

    def start(self) -> None:
        self._reset()
        if isinstance(self._synchroniser, GridSynchroniser):
            self._synchroniser.prepare()

    def summary(self) -> dict[str, Any]:
        summary = self._synchroniser.facts | self._report.beams() | super().summary()
        if "ssb_indices" in summary:  # each block is found by itself
            del summary["clock_offset_ppm"], summary["missed"]
        slips = (
            {"slips": self._slips.count, "dropped_samples": self._slips.first} if self._slips.count else {}
        )
        return summary | slips | {"locks": self._synchroniser.locks}

    def finish(self) -> list[Batch]:
        batches = super().finish()
        if not self._report.bursts and (facts := self._synchroniser.facts):
            seen = ", ".join(
                str(each["cell"]) for each in [facts, *facts.get("other_cells", ())] if "cell" in each
            )
            text = f"no burst found in {self._samples} samples; expected {self._signal}, and saw cell {seen}"
            self._warn({"no burst": text})
        return batches

    def setting(self) -> str:
        return str(self._signal)

    def _reset(self) -> None:
        super()._reset()
        signal, self._report, self._slips = self._signal, OfdmReport(), SlipFinder()
        self._synchroniser = (
            CellReceiver(signal) if isinstance(signal, UnknownCell) else GridSynchroniser(signal)
        )
        self._tuned_to: float | None = None
        self._origin = 0  # the stream's index of the synchroniser's sample 0

    def _configure(self, tags: dict[str, Any], front_end: FrontEnd) -> Iterator[Batch]:
        synchroniser, told = self._synchroniser, sample_rate_in(tags)
        if isinstance(synchroniser, CellReceiver) and not synchroniser.rate:
            if not told:
                raise InputError("the input does not tell its sample rate: add --sample-rate")
            synchroniser.rate = told
        if not self._samples:
            self._diagnosis = Diagnosis(OfdmWaveform(self._signal, synchroniser.rate), self._antennas)
        if told and (needed := synchroniser.rate) and not same_rate(told, needed):
            self._warn(
                {"rate": f"the stream's sample rate is {told:.10g}, but the signal's is {needed:.10g}"}
            )
        yield from ()

    def _push(self, samples: np.ndarray, tags: dict[str, Any]) -> Iterator[Batch]:
        first, synchroniser, frequencies = self._next_sample, self._synchroniser, frequencies_in(tags)
        if self._samples == samples.shape[1] and has_confused_sign(samples):
            text = "the values crowd at their limits, as when cs8 and cu8 are confused: check --sample-format"
            self._warn({"sign": text})
        if self._centre and self._tuned_to is None:
            frequencies = frequencies or [(first, self._centre)]
            if (told := frequencies[0][1]) != self._centre:
                self._warn({"centre": f"the input says {told:.0f} Hz, so --centre-frequency is ignored"})
        for offset, frequency in frequencies:
            if frequency != self._tuned_to and isinstance(self._signal, NrSignal | UnknownCell):
                before, samples = np.split(samples, [max(offset - first, 0)], axis=1)
                yield from self._batches(synchroniser.push(before) + synchroniser.flush())
                self._origin = first = first + before.shape[1]
                self._tuned_to = frequency
                if isinstance(synchroniser, CellReceiver):
                    synchroniser.retune(frequency)
                elif isinstance(self._signal, NrSignal) and self._signal.carrier is None:
                    self._assume_carrier(synchroniser, frequency)
        yield from self._batches(synchroniser.push(samples))

    def _flush(self, next_sample: int) -> Iterator[Batch]:
        yield from self._batches(self._synchroniser.flush(max(next_sample - self._next_sample, 0)))
        self._origin = next_sample
        self._slips.restart()

    def _losses(self) -> dict[str, int]:
        return {"bad_samples": self._synchroniser.bad_samples, "withheld": self._synchroniser.withheld}

    def _offset_unit_hz(self) -> float | None:
        signal = self._synchroniser.plan.signal
        return signal.sample_rate and signal.sample_rate / signal.fft_size

    def _rate_hz(self) -> float | None:
        return self._synchroniser.rate

    def _assume_carrier(self, synchroniser: GridSynchroniser, frequency: float) -> None:
        synchroniser.assume_carrier(frequency)
        if any(len(burst.shape.symbols) > 1 for burst in synchroniser.plan.bursts):
            log.warning(
                "the NR symbols' phases are taken to be those of the input's frequency, %.0f Hz; a sender "
                "that leaves them out, as ofdm_transmitter does by default, needs carrier=0",
                frequency,
            )

    def _batches(self, found: list[FoundBurst]) -> Iterator[Batch]:
        synchroniser, found = self._synchroniser, found[: self._bursts_left]
        if isinstance(synchroniser, CellReceiver):
            self._warn({note: note for note in synchroniser.notes})
            self._diagnosis = None if synchroniser.facts else self._diagnosis
        if found:
            signal = synchroniser.plan.signal
            most = max(_BATCH_VALUES // (self._antennas * signal.ports * signal.band), 1)
            for first in range(0, len(found), most):
                yield self._batch_of(found[first : first + most])
            self._check_link(found)
        if self._synchroniser.withheld > self._report.bursts / 4:
            self._diagnosis = None
            text = (
                "bursts are left out because the carrier offset is not known well enough to hold the phase "
                "across them: they need to be shorter, or the signal stronger"
            )
            self._warn({"phase": text})

    def _batch_of(self, found: list[FoundBurst]) -> Batch:
        synchroniser, plan = self._synchroniser, self._synchroniser.plan
        cell = synchroniser if isinstance(synchroniser, CellReceiver) else None
        signal, beams, scale = plan.signal, cell.beams if cell else 0, 1 / cell.ratio if cell else 1.0
        length = max(len(shape.row) for shape in plan.detectors) if cell else self._length
        received = np.zeros((len(found), self._antennas, length), np.complex64)
        numbers, times = [burst.number for burst in found], np.array([burst.time for burst in found])
        metrics = {"pattern": np.array([burst.shape.number for burst in found])}
        for row, burst in zip(received, found, strict=True):
            row[:, : burst.received.shape[1]] = burst.received
            self._report.add(burst, beam := burst.number % beams if beams else None)
            # Counted in the input's own samples. An SS/PBCH block comes again after whole half frames.
            unit, time = scale / self._front_end.ratio, (self._origin + burst.time) / self._front_end.ratio
            sent = 0 if beams else int(signal.start_of(signal.first_symbol(burst.number)))
            period = HALF_FRAME * (signal.sample_rate or 0) if beams else plan.period
            self._slips.add(beam or 0, time, sent * unit, period * unit, plan.prefix * unit)
        if beams:
            metrics["ssb_index"] = np.remainder(numbers, beams)
            numbers = list(range(self._report.bursts, self._report.bursts + len(found)))
        else:
            metrics["carrier_phase_rad"] = math.tau * (
                np.array([burst.carrier_cycles for burst in found]) % 1
            )
        bursts = Bursts(
            seq=numbers,
            received=received,
            sample=self._origin + np.rint(times).astype(np.int64),
            delay=times - np.rint(times),
            carrier_offset=np.array([burst.carrier_offset for burst in found]),
            clock_offset=np.array([burst.clock_offset for burst in found]),
            snr_db=np.array([to_db(burst.snr) for burst in found]),
            other_metrics=metrics,
        )
        batch = self._batch(
            bursts,
            round(signal.start_of(signal.burst_symbols) * scale),
            cell=synchroniser.facts.get("cell"),
            centre_frequency_hz=self._centre,
            subcarrier_spacing_hz=self._offset_unit_hz(),
            unused_dc=signal.skip_dc,
        )
        if cell is None:
            return batch
        if not beams:  # the uplink's subframes are no bursts, but take their time
            numbers = [signal.first_symbol(number) // signal.burst_symbols for number in numbers]
        tags = [own | {"signal": cell.signal} for own in batch.tags or [{}] * len(found)]
        return Batch(batch.kind, numbers, batch.data, batch.t_ns, tags, batch.metrics)

    def _check_link(self, found: list[FoundBurst]) -> None:
        self._warn(self._report.warnings(self._front_end))
        for slip in self._slips.first[:1]:
            text = (
                "samples are missing, as when a radio overflows: {samples} between samples {after} and "
                "{before}, give or take whole periods of the signal. The report lists all such places"
            )
            self._warn({"slips": text.format(**slip)})
        given, plan = self._signal, self._synchroniser.plan
        if isinstance(given, NrSignal) and isinstance(plan.signal, NrSignal):
            self._warn(
                nr_warnings(given, plan.signal, self._tuned_to, found[-1], self._report.has_phase_steps)
            )
            if self._report.bursts == len(found):
                self._warn(cyclic_shift_warning(plan, found[0]))
