"""Takes one burst after the other out of the stream, once their place is known."""

import math
from typing import NamedTuple

import numpy as np

from streamblocks.phy.ofdm.receiver.bursts import Burst, Shape
from streamblocks.phy.ofdm.receiver.carrier import Carrier, Offset, Repeat
from streamblocks.phy.ofdm.receiver.demodulation import Demodulated, demodulate, prefix_repeat
from streamblocks.phy.ofdm.receiver.plan import Plan
from streamblocks.phy.ofdm.receiver.samples import SampleBuffer
from streamblocks.phy.ofdm.receiver.timing import Clock, MeanProfile

EVIDENCE = math.log(1e7)  # noise passes for a burst once in so many times

_SLIGHT_OFFSET = 5e-4  # subcarriers; it leaks -60 dB between them
_SLIGHT_MOVE = 0.75  # samples, up to which a phase ramp stands in for a new FFT
_MOST_UNEXAMINED = 7  # bursts in a row. The delay profile takes two thirds of a burst's time
_PILOTS_TO_COMPARE = 64  # noise matches so many to 0.7 once in 1e18 times


class Place(NamedTuple):
    """A guess: the transmitter's sample `sent` arrives as sample `time`, with this carrier offset."""

    plan: Plan
    sent: int
    time: int
    offset: Offset


class FoundBurst(NamedTuple):
    """Its pilots `received` (antennas, L) go with the pattern of its `shape`.

    number:         counts the bursts of the grid
    time:           when its first sample came by the first path, which is the delay of zero in `received`
    carrier_offset: in subcarriers
    phase_doubt:    the deviation, in radians, of how far that offset's error turns the pilots across the burst
    """

    number: int
    shape: Shape
    received: np.ndarray
    time: float
    carrier_offset: float
    clock_offset: float
    snr: float
    phase_doubt: float


class _Previous(NamedTuple):
    shape: Shape
    pilots: np.ndarray
    time: float


class Tracker:
    """The `antennas` are those that steer it. Its next burst lies from sample `start` to `end`."""

    def __init__(self, place: Place, buffer: SampleBuffer, antennas: np.ndarray) -> None:
        self.plan, self._buffer, self._antennas = place.plan, buffer, antennas
        self._signal, self._size = place.plan.signal, place.plan.signal.fft_size
        self._clock, self._carrier = Clock(place.sent, place.time), Carrier(place.offset)
        self._profile = MeanProfile(self.plan.axis, self.plan.prefix)
        self._prefix_coherence = self._usual_coherence = self._snr = 0.0
        self._previous: _Previous | None = None
        self._unexamined = 0
        self.evidence = 0.0
        """The sum over the bursts that have been examined."""
        self._go_to(0)

    @property
    def is_where_the_prefix_is(self) -> bool:
        """A Zadoff-Chu sequence at a wrong carrier offset still looks right, but at another delay."""
        return abs(self._profile.first_centre) < max(0.6 * self.plan.prefix, self.plan.axis.resolution)

    def go_back(self, time: float) -> None:
        """To the first burst that starts no more than a prefix before this, keeping what has been learned."""
        early = (self.start - time + self.plan.prefix) / (1 + self._clock.drift)
        self._go_to(self.plan.burst_from(self._edges[0] - early))
        self._clock.forget()
        self._carrier.rewind()
        self._previous = None

    def _go_to(self, number: int) -> None:
        self.number = number
        periods, place = divmod(number, len(self.plan.bursts))
        self._burst: Burst = self.plan.bursts[place]
        passed = periods * self.plan.period
        self._edges, self._bodies = [edge + passed for edge in self._burst.edges], self._burst.bodies + passed
        self._middle = float(self._bodies[0] + self._bodies[-1]) / 2
        self.start, self.end = map(self._clock.arrival, self._edges)

    def take(self) -> FoundBurst | None:
        """The next burst, or None if its pilots are not there."""
        found = self._follow()
        self._go_to(self.number + 1)
        return found

    def _follow(self) -> FoundBurst | None:
        clock, carrier = self._clock, self._carrier
        bodies = clock.arrival(self._bodies)
        symbols = self._demodulated(bodies)
        pilots = symbols.aligned(bodies, carrier)[self._antennas]
        previous = self._after_previous(pilots)
        if is_examined := not self._is_as_before(previous):
            if not self._examine(pilots, bodies):
                return None
            before, bodies = bodies, clock.arrival(self._bodies)
            if abs(bodies[0] - before[0]) > _SLIGHT_MOVE:
                symbols = self._demodulated(bodies)
            pilots = symbols.aligned(bodies, carrier)[self._antennas]
            previous = self._after_previous(pilots)
            self._usual_coherence, self._unexamined = previous.coherence if previous else 0.0, 0
        prefixes = self._prefixes(bodies)
        if not is_examined and self._has_slipped(prefixes, self._snr):
            return None
        self._unexamined += not is_examined

        carrier.observe(self._time(), prefixes, self._twins(pilots, bodies), previous)
        if abs(carrier.offset.value - symbols.offset) > _SLIGHT_OFFSET * max(1, 100 / self._snr**0.5):
            symbols = self._demodulated(bodies)
        received = symbols.aligned(bodies, carrier)
        self._previous = _Previous(self._burst.shape, received[self._antennas], self._time())
        return FoundBurst(
            self.number,
            self._burst.shape,
            received,
            clock.arrival(self._edges[0]),
            carrier.offset.value,
            clock.drift,
            self._snr,
            math.tau * carrier.offset.variance**0.5 * float(bodies[-1] - bodies[0]) / self._size,
        )

    def _is_as_before(self, previous: Repeat | None) -> bool:
        """Pilots that match the last burst's as well as usual are surely there, and where they should be."""
        return (
            previous is not None
            and self._unexamined < _MOST_UNEXAMINED
            and self._clock.is_settled
            and len(self._burst.shape.row) >= _PILOTS_TO_COMPARE
            and 1 - previous.coherence < min(1.25 * (1 - self._usual_coherence), 0.3)
        )

    def _examine(self, pilots: np.ndarray, bodies: np.ndarray) -> bool:
        """Whether their delay profile shows pilots. If so, it corrects the timing."""
        reading, clock = self.plan.probes[self._burst.shape].read(pilots), self._clock
        if reading is None or reading.evidence < EVIDENCE or reading.is_torn:
            return False
        late = self._profile.lateness(reading)
        if self._has_slipped(self._prefixes(bodies + (late or 0)), reading.snr):
            return False
        foretold = clock.arrival(self._middle)
        if late is not None:
            clock.observe(self._middle, late, self.plan.axis.resolution)
        if move := self._profile.add(reading, clock.arrival(self._middle) - foretold):
            clock.move(move)
            self._previous = None
        self._snr = reading.snr
        self.evidence += reading.evidence
        return True

    def _has_slipped(self, prefixes: Repeat, snr: float) -> bool:
        """A comb looks the same after a slip of its whole window of delays, but the prefixes do not."""
        sample_snr = snr * len(self._burst.shape.row) / (len(self._bodies) * self._size)
        expected = min(self._prefix_coherence, sample_snr / (1 + sample_snr))
        if prefixes.coherence < 0.6 * expected - 2 * (1 - expected) / prefixes.count**0.5:
            return True
        pace = 1 / 4 if self._prefix_coherence else 1
        self._prefix_coherence += pace * (prefixes.coherence - self._prefix_coherence)
        return False

    def _time(self) -> float:
        return self._clock.arrival(self._middle) / self._size

    def _demodulated(self, bodies: np.ndarray) -> Demodulated:
        clean = max(self._profile.clean, self.plan.prefix / 8)
        return demodulate(self._buffer, self._signal, self._burst, bodies, clean, self._carrier.offset.value)

    def _prefixes(self, bodies: np.ndarray) -> Repeat:
        clean = max(self._profile.clean, self.plan.prefix / 3)
        return prefix_repeat(self._buffer, self._antennas, self._size, bodies, clean)

    def _after_previous(self, pilots: np.ndarray) -> Repeat | None:
        if self._previous is None or self._previous.shape is not self._burst.shape:
            return None
        return Repeat.of(self._previous.pilots, pilots, self._time() - self._previous.time)

    def _twins(self, pilots: np.ndarray, bodies: np.ndarray) -> list[Repeat]:
        row, twins = self._burst.shape.row, []
        for earlier, later in self._burst.shape.twins:
            lag = float(bodies[row[later[0]]] - bodies[row[earlier[0]]]) / self._size
            twins.append(Repeat.of(pilots.take(earlier, axis=1), pilots.take(later, axis=1), lag))
        return twins
