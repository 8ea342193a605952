"""Blind LTE or NR cell search, followed by tracking. Only the standard need be known.

It scans the stream for a PSS and an SSS, and measures the configuration of the cell that it finds. It then
mixes the cell to 0 Hz, resamples to a rate that suits it, and hands the stream to a synchroniser.
"""

import math
from typing import Any

import numpy as np

from streamblocks.errors import InputError
from streamblocks.phy.antennas.geometry import phasors_of_turns
from streamblocks.phy.metrics import to_db
from streamblocks.phy.ofdm.receiver.carrier_tracking import Offset
from streamblocks.phy.ofdm.receiver.lte_survey import lte_cells, survey
from streamblocks.phy.ofdm.receiver.plan import ReceiverPlan
from streamblocks.phy.ofdm.receiver.sample_buffer import SampleBuffer
from streamblocks.phy.ofdm.receiver.ssb import SsbSynchroniser, nr_cells
from streamblocks.phy.ofdm.receiver.sync_search import Capture, Sighting
from streamblocks.phy.ofdm.receiver.synchroniser import MAX_SEARCHED, GridSynchroniser, loudest
from streamblocks.phy.ofdm.receiver.tracker import FoundBurst, Hypothesis
from streamblocks.phy.ofdm.signal import OfdmSignal
from streamblocks.phy.ofdm.standards.carrier import BLOCK, same_rate
from streamblocks.phy.ofdm.standards.lte_crs import SPACING, lte_crs
from streamblocks.phy.ofdm.standards.nr_ssb import most_beams
from streamblocks.phy.ofdm.standards.spec import UnknownCell
from streamblocks.phy.receiver.resampling import USUAL_BAND, StreamFilter, resampler
from streamblocks.phy.receiver.samples import without_bad_samples

SCAN_SECONDS = 0.04  # the longest pattern of MBSFN subframes, and two of NR's usual periods

_SHORTEST_SECONDS = 1e-3  # of what is left at the end of a stream
_SCAN_ANTENNAS = 2  # those with the most power
# After a scan that shows nothing, the next waits for a quarter of the time so far, or for the power to rise.
_WAIT_SHARE, _LONGEST_WAIT_SECONDS, _POWER_RISE = 0.25, 1.0, 1.5
_SAME_CELL_HZ = 1e6  # detections of one cell identity that are nearer than this are one cell
_OFFSET_ERROR = 0.01  # subcarriers, of a scan's frequency
_MAX_UNMIXED_OFFSET = 3  # subcarriers; an LTE cell so near to the centre is left where it is
_OCCUPIED = 0.9  # of an LTE channel, by its subcarriers
_ALONE = 0.9  # of the capture's power, from which a cell has no neighbours that matter


def scan(samples: np.ndarray, rate: float, wanted: UnknownCell) -> tuple[Capture | None, list[Sighting]]:
    """The cells that the samples show, each once, the strongest first."""
    if samples.shape[1] < _SHORTEST_SECONDS * rate or not len(samples := loudest(samples, _SCAN_ANTENNAS)[0]):
        return None, []
    capture = Capture(samples, rate)
    cells = (nr_cells if wanted.is_nr else lte_cells)(capture, wanted.keys)
    kept: list[Sighting] = []
    for cell in sorted(cells, key=lambda cell: -cell.score):
        if not any(
            cell.cell == each.cell and abs(cell.frequency - each.frequency) < _SAME_CELL_HZ for each in kept
        ):
            kept.append(cell)
    return capture, kept


class CellReceiver:
    """Like a `GridSynchroniser`, with times in the stream's own samples.

    Once a cell is found, `plan` is set, `signal` has the name and keys of its pilots, and `facts` and `notes`
    are for the report. Carrier offsets count from the centre, or from an SS/PBCH block's raster frequency.
    """

    plan: ReceiverPlan

    def __init__(self, wanted: UnknownCell) -> None:
        self._wanted, self.rate = wanted, wanted.sample_rate
        self.tuned_to: float | None = None
        self._inner: GridSynchroniser | SsbSynchroniser | None = None
        self._filter: StreamFilter | None = None
        self._buffer: SampleBuffer | None = None
        self.signal, self.facts, self.notes, self.ratio = dict[str, Any](), dict[str, Any](), list[str](), 1.0
        self.bad_samples = self.beams = self._antennas = 0
        self._first = self._mixed = self._scanned = self._next_scan = 0  # in samples of the stream
        self._shift = self._reference = 0.0  # Hz from the centre: the mixer's, and that of zero offset
        self._last_power = 0.0

    @property
    def locks(self) -> int:
        return self._inner.locks if self._inner else 0

    @property
    def withheld(self) -> int:
        return self._inner.withheld if self._inner else 0

    def retune(self, frequency: float) -> None:
        """The radio is tuned to this from now on."""
        if self._inner and self.tuned_to:
            self._shift -= frequency - self.tuned_to
            self._reference -= (frequency - self.tuned_to) * self._wanted.is_nr
        self.tuned_to = frequency

    def push(self, samples: np.ndarray) -> list[FoundBurst]:
        samples, bad = without_bad_samples(samples)
        self.bad_samples += bad
        if self._inner:
            return self._in_stream_units(self._inner.push(self._downconverted(samples)))
        assert self.rate
        if len(samples) * (span := round(SCAN_SECONDS * self.rate)) > MAX_SEARCHED:
            raise InputError(
                f"a scan would hold {span} samples of {len(samples)} antennas, which is over the limit of "
                f"{MAX_SEARCHED} in all"
            )
        self._buffer = buffer = self._buffer or SampleBuffer(len(samples))
        buffer.append(samples)
        while not self._inner and buffer.end - self._first >= span:
            self._scan(buffer, self._first + span)
        return self._in_stream_units(self._inner.push(self._drain(buffer))) if self._inner else []

    def flush(self, skipped: int = 0) -> list[FoundBurst]:
        found = []
        if not self._inner and (buffer := self._buffer):
            self._next_scan = 0
            self._scan(buffer, buffer.end)
            found = self._inner.push(self._drain(buffer)) if self._inner else []
        if self._inner and self._filter and self._mixed:
            found += self._inner.push(self._filter.flush(self._antennas))
            self._filter.restart(0)
        if self._inner:
            found = self._in_stream_units(found + self._inner.flush(round(skipped * self.ratio)))
        self._buffer, self._first, self._mixed = None, 0, 0
        return found

    def _scan(self, buffer: SampleBuffer, end: int) -> None:
        assert self.rate
        samples = buffer.between(self._first, end)
        level = float(np.abs(samples[:, ::7]).mean(dtype=float)) ** 2 if samples.size else 0.0
        self._scanned += samples.shape[1]
        if self._scanned >= self._next_scan or level > _POWER_RISE * self._last_power:
            self._next_scan = self._scanned + round(
                min(_WAIT_SHARE * self._scanned, _LONGEST_WAIT_SECONDS * self.rate)
            )
            self._last_power = level
            capture, cells = scan(samples, self.rate, self._wanted)
            chosen = next(
                (each for each in cells if self._wanted.keys.get("cell", each.cell) == each.cell), None
            )
            if others := [_listed(each, (chosen or cells[0]).score) for each in cells if each is not chosen]:
                self.facts = {"other_cells": others}
            if capture and chosen:
                (self._start_nr if self._wanted.is_nr else self._start_lte)(capture, chosen)
                return
        buffer.forget_before(end)
        self._first = end

    def _start_lte(self, capture: Capture, cell: Sighting) -> None:
        keys, facts, self.notes = survey(capture, cell, self._wanted.keys)
        band, step = (BLOCK * keys["prbs"] + 1) * SPACING, 128 * SPACING  # LTE's lowest sample rate
        rate = step * round(capture.rate / step)
        # Other carriers would mislead the tracker, by their prefixes, so they are filtered out.
        channel = (
            band / _OCCUPIED if capture.share_within(cell.frequency, band / _OCCUPIED) < _ALONE else math.inf
        )
        if not same_rate(rate, capture.rate) or band < rate / 2 or channel < rate:
            rate = step * math.ceil(band / USUAL_BAND / step)
        signal = lte_crs(**keys, sample_rate=rate, burst_symbols=self._wanted.burst_symbols)
        assert isinstance(signal, OfdmSignal)
        self._shift = cell.frequency * (abs(cell.frequency) > _MAX_UNMIXED_OFFSET * SPACING)
        # A stronger cell on the same carrier shows the frequency better, and differs only by a Doppler shift.
        others = self.facts.get("other_cells", ())
        stronger = [each["offset_hz"] for each in others if each["relative_db"] > 0]
        stronger = [each for each in stronger if abs(each - cell.frequency) < SPACING / 2]
        offset = Offset(([*stronger, cell.frequency][0] - self._shift) / SPACING, _OFFSET_ERROR**2)
        inner = GridSynchroniser(signal)
        inner.expected = Hypothesis(inner.plan, 0, cell.time * rate, offset, is_faint=bool(stronger))
        self._start(inner, keys, facts, channel)

    def _start_nr(self, capture: Capture, cell: Sighting) -> None:
        inner, scs = SsbSynchroniser(capture, cell, self.tuned_to), round(cell.spacing / 1e3)
        self._shift, self.notes, self.beams = cell.frequency, inner.notes, most_beams(scs, inner.raster)
        for other in self.facts.get("other_cells", ()):
            if (other["cell"] - cell.cell) % 3 == 0 and abs(
                other["offset_hz"] - cell.frequency
            ) < cell.spacing:
                self.notes.append(
                    f"cell {other['cell']} has the same PSS, so the estimates may hold its channel too"
                )
        facts: dict[str, Any] = {"cell": cell.cell, "scs": scs}
        if inner.raster and self.tuned_to:
            facts["ssb_frequency_hz"], self._reference = inner.raster, inner.raster - self.tuned_to
        self._start(inner, {"cell": cell.cell, "scs": scs, "pss_db": inner.pss_db}, facts)

    def _start(
        self,
        inner: GridSynchroniser | SsbSynchroniser,
        keys: dict[str, Any],
        facts: dict[str, Any],
        channel: float = math.inf,
    ) -> None:
        self._inner, self.plan, self.facts = inner, inner.plan, facts | self.facts
        self.signal = {"name": self._wanted.name, "burst_symbols": self._wanted.burst_symbols, **keys}
        signal = inner.plan.signal
        assert signal.sample_rate and self.rate
        self._spacing = signal.sample_rate / signal.fft_size
        self.ratio = 1.0 if same_rate(signal.sample_rate, self.rate) else signal.sample_rate / self.rate
        passed = min(self.rate, signal.sample_rate, channel)
        if self.ratio != 1 or passed == channel:
            self._filter = resampler(self.ratio, signal.band * self._spacing / passed, passed / self.rate)

    def _drain(self, buffer: SampleBuffer) -> np.ndarray:
        self._buffer = None
        return self._downconverted(buffer.between(self._first, buffer.end))

    def _downconverted(self, samples: np.ndarray) -> np.ndarray:
        assert self.rate
        self._antennas, count = samples.shape
        if cycles := -self._shift / self.rate:  # as an outer product, which needs few sines
            coarse = np.arange(self._mixed, self._mixed + count, 512) * cycles % 1
            turns = (phasors_of_turns(each, np.complex64) for each in (coarse, np.arange(512) * cycles))
            samples = samples * np.outer(*turns).ravel()[:count]
        self._mixed += count
        return self._filter.push(samples) if self._filter else samples

    def _in_stream_units(self, found: list[FoundBurst]) -> list[FoundBurst]:
        """The gain is that of a unitary FFT at the stream's own rate."""
        return [
            burst._replace(
                received=burst.received * np.float32(self.ratio**-0.5),
                time=self._first + burst.time / self.ratio,
                carrier_offset=burst.carrier_offset + (self._shift - self._reference) / self._spacing,
                carrier_cycles=burst.carrier_cycles
                + self._shift * burst.time / (self.ratio * (self.rate or 1)),
            )
            for burst in found
        ]


def _listed(cell: Sighting, reference: float) -> dict[str, Any]:
    level = round(to_db(cell.score / reference), 1)
    return {"cell": cell.cell, "relative_db": level, "offset_hz": round(cell.frequency)}
