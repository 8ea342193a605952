"""The OFDM receiver's main loop, a state machine of acquisition, verification, tracking and flywheel.

It searches a span of the stream, verifies the best hypotheses, and then tracks. After a discontinuity, or
when the flywheel runs out, it searches again from the last good burst.
"""

from collections.abc import Iterator
from itertools import chain
from typing import Any

import numpy as np

from streamblocks.errors import InputError
from streamblocks.phy.ofdm.receiver.bursts import Patterns, bursts_of
from streamblocks.phy.ofdm.receiver.cell_search import CellSearch
from streamblocks.phy.ofdm.receiver.grid_search import GridSearch
from streamblocks.phy.ofdm.receiver.plan import ReceiverPlan
from streamblocks.phy.ofdm.receiver.sample_buffer import SampleBuffer
from streamblocks.phy.ofdm.receiver.tracker import BurstTracker, FoundBurst, Hypothesis
from streamblocks.phy.ofdm.receiver.verification import FLYWHEEL_BURSTS, MAX_PHASE_ERROR, verified_tracker
from streamblocks.phy.ofdm.signal import OfdmSignal
from streamblocks.phy.ofdm.standards.carrier import NrSignal
from streamblocks.phy.ofdm.standards.lte_crs import COMB, AnyLteCell
from streamblocks.phy.receiver.samples import without_bad_samples

MAX_SEARCHED = 2**27  # samples over all antennas: 1 GiB

_STEERING_ANTENNAS = 8  # the loudest; more would cost time and add little


class GridSynchroniser:
    """`push` takes samples (antennas, any) and gives the bursts that they complete.

    A burst's `time` counts from the last `flush`. Its `number` rises throughout, by about the bursts that
    have gone by, and modulo the bursts of a period it is the index in the grid.
    """

    def __init__(self, signal: OfdmSignal | AnyLteCell) -> None:
        self.patterns = Patterns()
        self.cell: int | None = None
        """The LTE cell that was found, which is then the only one looked for."""
        self._search: GridSearch | CellSearch
        if isinstance(signal, AnyLteCell):
            self.plan = ReceiverPlan(signal.signal(0), self.patterns)
            self._search = CellSearch(signal, self.plan, self.patterns)
            for shift in range(1, COMB):
                bursts_of(signal.signal(shift), self.patterns)
        else:
            self.plan = ReceiverPlan(signal, self.patterns)
            self._search = GridSearch(self.plan)
        self._as_given = self.plan
        self.locks = self.bad_samples = self.withheld = 0
        """Bursts are withheld while the carrier offset is too uncertain to hold the phase across them."""
        self._last_number, self._last_time = -1, np.nan
        self._restart()

    def _restart(self) -> None:
        self.expected: Hypothesis | None = None
        """One more to try, which is kept up to date."""
        self._buffer: SampleBuffer | None = None
        self._tracker: BurstTracker | None = None
        self._needed_from = self._search_from = self._last_search_from = self._searched_to = self._misses = 0
        self._renumbering: int | None = None

    @property
    def facts(self) -> dict[str, Any]:
        return {} if self.cell is None else {"cell": self.cell}

    @property
    def rate(self) -> float | None:
        return self.plan.signal.sample_rate

    @property
    def _is_carrier_assumed(self) -> bool:
        return isinstance(self.plan.signal, NrSignal) and self.plan is not self._as_given

    def prepare(self) -> None:
        """Build the tables that the first search would."""
        self._search.prepare()

    def assume_carrier(self, frequency: float) -> None:
        """For an NR signal whose carrier was not stated: expect the symbol phases of this one from now on."""
        assert isinstance(self._as_given.signal, NrSignal) and self._tracker is None
        self.plan = ReceiverPlan(self._as_given.signal.sent_at(frequency), self.patterns)
        self._search = GridSearch(self.plan)

    def push(self, samples: np.ndarray) -> list[FoundBurst]:
        if len(samples) * self.plan.span > MAX_SEARCHED:
            raise InputError(
                f"a search would hold {self.plan.span} samples of {len(samples)} antennas, which is over the "
                f"limit of {MAX_SEARCHED} in all"
            )
        self._buffer = buffer = self._buffer or SampleBuffer(len(samples))
        samples, bad = without_bad_samples(samples)
        self.bad_samples += bad
        buffer.append(samples)
        found = list(self._advance(buffer, is_ending=False))
        buffer.forget_before(self._needed_from - 2 * self.plan.prefix)
        return found

    def flush(self, skipped: int = 0) -> list[FoundBurst]:
        """The stream ends here, or goes on after `skipped` samples."""
        found = list(self._advance(self._buffer, is_ending=True)) if self._buffer else []
        self._last_time -= skipped + (self._buffer.end if self._buffer else 0)
        self._restart()
        return found

    def _advance(self, buffer: SampleBuffer, is_ending: bool) -> Iterator[FoundBurst]:
        while True:
            if tracker := self._tracker:
                # An echo or a filter may have pushed the last samples out of a file.
                if tracker.end <= buffer.end + (self.plan.prefix / 2 if is_ending else 0.5):
                    yield from self._take(tracker)
                elif is_ending and self._misses:
                    self._tracker = None
                else:
                    return
            elif self._search_from + self.plan.span <= buffer.end:
                self._acquire(buffer, self._search_from + self.plan.span)
            elif is_ending and buffer.end - self._search_from > self.plan.signal.fft_size:
                self._acquire(buffer, buffer.end)
                self._search_from = buffer.end
            else:
                return

    def _take(self, tracker: BurstTracker) -> Iterator[FoundBurst]:
        end = round(tracker.end)
        if found := tracker.take():
            self._needed_from, self._misses = end, 0
            self._search_from = max(end - self.plan.prefix, self._last_search_from + 1)
            if self.expected:
                sent = int(self.plan.signal.start_of(self.plan.signal.first_symbol(found.number)))
                offset = self.expected.offset._replace(value=found.carrier_offset)
                self.expected = self.expected._replace(sent=sent, time=found.time, offset=offset)
            found = self._numbered(found)
            if found.phase_error < MAX_PHASE_ERROR:
                yield found
            else:
                self.withheld += 1
        elif tracker.has_lost_lock and self._renumbering is not None:
            self._tracker = None
        elif end > self._searched_to or self._renumbering is not None:
            self._misses += 1
            if self._misses >= FLYWHEEL_BURSTS:
                self._tracker = None

    def _acquire(self, buffer: SampleBuffer, end: int) -> None:
        start = self._last_search_from = self._search_from
        # If nothing comes of it, the next search overlaps this by a burst, and may go back to its start.
        self._search_from, self._searched_to = max(end - self.plan.gap, start + 1), end
        self._needed_from = max(self._needed_from, start - self.plan.span)
        if not (tracker := self._search_in(buffer, range(start, end))):
            self._needed_from = max(self._needed_from, start)
            return
        # The search favours the longer side of a discontinuity, but the earlier side comes first.
        if start + 2 * self.plan.gap < tracker.steady_from < end:
            earlier = self._search_in(buffer, range(start, round(tracker.steady_from)))
            if (
                earlier
                and earlier.steady_from < tracker.steady_from - self.plan.gap
                and abs(earlier.carrier_offset - tracker.carrier_offset) < 0.5  # or else it is an alias
            ):
                tracker = earlier
        self._tracker, self._renumbering, self._misses = tracker, None, 0
        self.locks += 1

    def _search_in(self, buffer: SampleBuffer, span: range) -> BurstTracker | None:
        samples, antennas = loudest(buffer.between(span.start, span.stop))
        if not len(antennas):
            return None
        # A burst on its own just after a loss is likely the one in which the samples were lost.
        fewest = 2 if self.locks and len(span) > 3 * self.plan.gap else 1
        own = (each._replace(time=each.time + span.start) for each in self._search.hypotheses(samples))
        expected = [self.expected] if self.expected else []
        # A stronger signal may mislead the search.
        for hypothesis in chain(expected, own) if expected and expected[0].is_faint else chain(own, expected):
            searched = buffer, antennas, span, self._needed_from, fewest
            tracker = verified_tracker(hypothesis, *searched)
            if tracker and tracker.has_phase_steps and self._is_carrier_assumed:
                # A test transmitter may leave the symbol phases out.
                plain = verified_tracker(hypothesis._replace(plan=self._as_given), *searched)
                if plain and not plain.has_phase_steps:
                    tracker, self.plan, self._search = plain, plain.plan, GridSearch(plain.plan)
            if tracker:
                if isinstance(self._search, CellSearch):
                    self.plan, self.cell = hypothesis.plan, self._search.cell_of[hypothesis.plan.signal.name]
                    self._search = GridSearch(self.plan)
                return tracker
        return None

    def _numbered(self, found: FoundBurst) -> FoundBurst:
        if self._renumbering is None:
            cycle = len(self.plan.bursts)
            passed = np.nan_to_num((found.time - self._last_time) * cycle / self.plan.period)
            earliest = self._last_number + max(round(passed - cycle / 2 + 0.25), 1)
            self._renumbering = earliest + (found.number - earliest) % cycle - found.number
        self._last_number, self._last_time = found.number + self._renumbering, found.time
        return found._replace(number=self._last_number)


def loudest(samples: np.ndarray, most: int = _STEERING_ANTENNAS) -> tuple[np.ndarray, np.ndarray]:
    """The samples of the loudest antennas, each at a mean power near 1, and which those are."""
    levels = np.array([np.abs(antenna).mean(dtype=float) for antenna in samples])
    antennas = np.sort(np.argsort(-levels)[: min(most, np.count_nonzero(levels > 1e-30))])
    return samples[antennas] * (1 / levels[antennas, np.newaxis]).astype(np.float32), antennas
