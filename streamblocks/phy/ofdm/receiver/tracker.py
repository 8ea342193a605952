"""Takes one burst after the other out of the stream, once their timing is known.

For each it demodulates at the predicted time, checks that the pilots are there and that no samples were lost,
updates the timing and the carrier loops, and corrects the pilots by the result. The check by the delay
profile is slow, so it is skipped while a burst correlates with the previous one as well as usual.
"""

import math
from typing import NamedTuple

import numpy as np

from streamblocks.phy.antennas.geometry import phasors_of_turns
from streamblocks.phy.ofdm.receiver.bursts import PilotLayout, ScheduledBurst
from streamblocks.phy.ofdm.receiver.carrier_tracking import CarrierTracker, Correlation, Offset, Prefixes
from streamblocks.phy.ofdm.receiver.demodulation import Demodulated, demodulate
from streamblocks.phy.ofdm.receiver.discontinuities import MismatchMonitor, PrefixMonitor
from streamblocks.phy.ofdm.receiver.isi_free_prefix import IsiFreePrefix
from streamblocks.phy.ofdm.receiver.pilot_detection import Detection
from streamblocks.phy.ofdm.receiver.plan import ReceiverPlan
from streamblocks.phy.ofdm.receiver.sample_buffer import SampleBuffer
from streamblocks.phy.ofdm.receiver.timing_tracking import ClockTracker, MeanProfile, delay_since

DETECTION_THRESHOLD = math.log(1e7)  # noise passes for a burst once in so many times

_FAINT_THRESHOLD = math.log(20)  # instead, for a signal that is known to be there
_SLIGHT_OFFSET = 5e-4  # subcarriers; it leaks -60 dB between them
_SLIGHT_MOVE = 0.75  # samples, up to which a phase ramp stands in for a new FFT
_MOST_UNEXAMINED = 11  # bursts in a row. The delay profile takes two thirds of a burst's time
_PILOTS_TO_COMPARE = 64  # noise matches so many to 0.7 once in 1e18 times
_AS_USUAL, _MOST_CHANGE = 1.25, 0.3  # the most mismatch to the last burst: over the usual, and in all
_MOST_MEAN_DELAY = 0.6  # of the prefix, between its timing and the paths' centre of power
_LEAST_ISI_FREE = 1 / 8  # of the prefix, that is assumed even if echoes fill it
_REFERENCE_SNR = 1e4  # below 40 dB the noise hides more leakage, so a larger offset is slight


class Hypothesis(NamedTuple):
    """The transmitter's sample `sent` arrives as sample `time`, with this carrier offset.

    `is_faint` says that the signal is known to be there, but lies under a stronger one.
    """

    plan: ReceiverPlan
    sent: int
    time: float
    offset: Offset
    is_faint: bool = False


class FoundBurst(NamedTuple):
    """Its pilots `received` (antennas, L) go with the pattern of its `shape`.

    number:         counts the bursts of the grid
    time:           when its first sample came by the first path, which is the delay of zero in `received`
    carrier_offset: in subcarriers
    phase_error:    how far that offset's likely error turns the pilots across the burst, in radians
    has_phase_steps: its symbols have phases that neither the grid nor the carrier offset explains
    carrier_cycles: the carrier's phase at `time`, which has been taken out of `received`
    """

    number: int
    shape: PilotLayout
    received: np.ndarray
    time: float
    carrier_offset: float
    clock_offset: float
    snr: float
    phase_error: float
    has_phase_steps: bool
    carrier_cycles: float


class _Previous(NamedTuple):
    """The last burst of a layout. It was measured to be `late` on the timing that it was given."""

    number: int
    pilots: np.ndarray
    time: float
    late: float


class BurstTracker:
    """The `antennas` are those that steer it. Its next burst lies from sample `start` to `end`."""

    def __init__(
        self, hypothesis: Hypothesis, buffer: SampleBuffer, antennas: np.ndarray, first: int = 0
    ) -> None:
        self.plan, self._buffer, self._antennas = hypothesis.plan, buffer, antennas
        self._signal, self._size = hypothesis.plan.signal, hypothesis.plan.signal.fft_size
        self._clock, self._carrier = (
            ClockTracker(hypothesis.sent, hypothesis.time),
            CarrierTracker(hypothesis.offset, hypothesis.is_faint),
        )
        self._isi_free_prefix = IsiFreePrefix(self.plan.prefix, self._size)
        self._profile = MeanProfile(self.plan.axis, self.plan.prefix)
        self._prefix_monitor, self._within, self._between = (
            PrefixMonitor(),
            MismatchMonitor(),
            MismatchMonitor(),
        )
        self._usual_coherence = self._profile_snr = self._left_late = 0.0
        self._previous: dict[PilotLayout, _Previous] = {}
        self._unexamined, self._threshold = (
            0,
            _FAINT_THRESHOLD if hypothesis.is_faint else DETECTION_THRESHOLD,
        )
        self.has_lost_lock = False
        """The last burst was so unlike those before that the timing should be searched for again."""
        self.evidence = 0.0
        """The sum over the bursts that have been examined."""
        self.steady_from = math.inf
        """The time from which the verification could hold the phase across its bursts."""
        self._go_to(first)

    @property
    def agrees_with_prefix_timing(self) -> bool:
        """A Zadoff-Chu sequence at a wrong carrier offset still looks right, but at another delay."""
        return abs(self._profile.first_centre) < max(
            _MOST_MEAN_DELAY * self.plan.prefix, self.plan.axis.resolution
        )

    @property
    def carrier_offset(self) -> float:
        return self._carrier.offset.value

    @property
    def has_phase_steps(self) -> bool:
        return self._carrier.has_phase_steps

    @property
    def has_bad_first_burst(self) -> bool:
        """Its first burst fits the others so ill that the signal must have begun or changed within it."""
        return self._between.began_with_a_jump

    def go_back(self, time: float) -> None:
        """To the first burst that starts no more than a prefix before this, keeping what has been learned."""
        early = (self.start - time + self.plan.prefix) / (1 + self._clock.drift)
        self._go_to(self.plan.burst_from(self._edges[0] - early))
        self._clock.forget()
        self._carrier.rewind()
        self._previous = {shape: each._replace(time=math.inf) for shape, each in self._previous.items()}

    def _go_to(self, number: int) -> None:
        self.number = number
        periods, index = divmod(number, len(self.plan.bursts))
        self._burst: ScheduledBurst = self.plan.bursts[index]
        passed = periods * self.plan.period
        self._edges, self._bodies = [edge + passed for edge in self._burst.edges], self._burst.bodies + passed
        self._middle = float(self._bodies[0] + self._bodies[-1]) / 2
        self.start, self.end = (self._clock.arrival(float(edge)) for edge in self._edges)

    def take(self) -> FoundBurst | None:
        """The next burst, or None if its pilots are not there."""
        self.has_lost_lock, self._left_late = False, 0.0
        found = self._follow()
        self._go_to(self.number + 1)
        return found

    def _follow(self) -> FoundBurst | None:
        clock, carrier = self._clock, self._carrier
        bodies = clock.arrival(self._bodies)
        symbols = self._demodulated(bodies)
        received = symbols.aligned(bodies, carrier)
        pilots = received.take(self._antennas, axis=0)
        previous, repeats = self._after_previous(pilots), self._within_burst(pilots, bodies)
        if is_examined := not self._is_as_before(previous):
            detection = self.plan.detectors[self._burst.shape].read(pilots)
            if (
                detection is None
                or not self._shows_pilots(detection, pilots, previous)
                or self._has_discontinuity(detection, repeats)
            ):
                return None
            self._profile_snr = detection.snr
            self._follow_timing(detection, pilots)
            before, bodies = bodies, clock.arrival(self._bodies)
            if abs(bodies[0] - before[0]) > _SLIGHT_MOVE:
                symbols = self._demodulated(bodies)
            received = symbols.aligned(bodies, carrier)
            pilots = received.take(self._antennas, axis=0)
            previous, repeats = self._after_previous(pilots), self._within_burst(pilots, bodies)
            if previous and previous.lag < 0:
                previous = None  # it is from the verification, with a phase of its own
            self._usual_coherence = previous.coherence if previous else 0.0
        self._unexamined = 0 if is_examined else self._unexamined + 1

        prefixes = self._isi_free_prefix.read(self._buffer, self._antennas, bodies, learn=is_examined)
        snr = max([self._profile_snr, *(repeat.snr for repeat in (*repeats, previous) if repeat)])
        sample_snr = snr * pilots.shape[1] / (len(bodies) * self._size)
        self.has_lost_lock |= self._prefix_monitor.has_slipped(prefixes, sample_snr) or self._between.jumps(
            previous
        )
        if self.has_lost_lock:
            return None
        is_next = previous is not None and self._previous[self._burst.shape].number == self.number - 1
        noise_var = float(np.linalg.norm(pilots.astype(complex))) ** 2 / pilots.size / (1 + snr)
        cycles = symbols.cycles(carrier)
        carrier.observe(
            self._time(), Prefixes(prefixes, len(bodies), noise_var), repeats, previous if is_next else None
        )
        if abs(carrier.offset.value - symbols.offset) > _SLIGHT_OFFSET * max(1, _REFERENCE_SNR / snr) ** 0.5:
            return self._found(self._demodulated(bodies).aligned(bodies, carrier), bodies, snr)
        turns = phasors_of_turns(cycles - symbols.cycles(carrier), np.complex64)
        return self._found(received * turns.take(self._burst.shape.row), bodies, snr)

    def _is_as_before(self, previous: Correlation | None) -> bool:
        """Pilots that match the last burst's as well as usual are surely there, and where they should be."""
        return (
            previous is not None
            and self._unexamined < _MOST_UNEXAMINED
            and self._clock.is_settled
            and len(self._burst.shape.row) >= _PILOTS_TO_COMPARE
            and 1 - previous.coherence < min(_AS_USUAL * (1 - self._usual_coherence), _MOST_CHANGE)
        )

    def _shows_pilots(self, detection: Detection, pilots: np.ndarray, previous: Correlation | None) -> bool:
        """By their delay profile, or by their likeness to a burst that had pilots."""
        evidence = max(detection.evidence, 0)
        if max(evidence, previous.evidence(pilots.shape[1]) if previous else 0) < self._threshold:
            return False
        self.evidence += evidence
        return True

    def _has_discontinuity(self, detection: Detection, repeats: list[Correlation]) -> bool:
        return detection.has_discontinuity or self._within.jumps(
            min(repeats, key=lambda repeat: repeat.coherence, default=None)
        )

    def _follow_timing(self, detection: Detection, pilots: np.ndarray) -> None:
        clock, resolution = self._clock, self.plan.axis.resolution
        predicted = clock.arrival(self._middle)
        if (late := self._timing_error(detection, pilots)) is not None:
            # So large a step may as well be one of a window more or less.
            self.has_lost_lock = clock.is_settled and abs(late) > max(self.plan.axis.window / 4, resolution)
            clock.observe(self._middle, late, resolution)
            self._left_late = predicted + late - clock.arrival(self._middle)
        if move := self._profile.add(detection, clock.arrival(self._middle) - predicted):
            clock.move(move)
            self._previous.clear()
            self._isi_free_prefix.forget()

    def _timing_error(self, detection: Detection, pilots: np.ndarray) -> float | None:
        """Where symbols hop, the profile is only as fine as one hop, but the last burst spans them all."""
        shape, axis = self._burst.shape, self.plan.axis
        subcarriers, previous = shape.pattern.subcarriers, self._previous.get(shape)
        if previous and subcarriers[-1] - subcarriers[0] > 1.5 * axis.groups * axis.spacing:
            late = delay_since(previous.pilots, pilots, subcarriers, self._size)
            if late is not None:
                return late + previous.late
        return self._profile.timing_error(detection)

    def _found(self, received: np.ndarray, bodies: np.ndarray, snr: float) -> FoundBurst:
        shape, offset = self._burst.shape, self._carrier.offset
        self._previous[shape] = _Previous(
            self.number, received.take(self._antennas, axis=0), self._time(), self._left_late
        )
        deviation = math.tau * offset.variance**0.5 * float(bodies[-1] - bodies[0]) / self._size
        start = self._clock.arrival(self._edges[0])
        return FoundBurst(
            self.number,
            shape,
            received,
            start,
            offset.value,
            self._clock.drift,
            snr,
            deviation,
            self.has_phase_steps,
            float(self._carrier.cycles(np.array(start / self._size))),
        )

    def _time(self) -> float:
        return self._clock.arrival(self._middle) / self._size

    def _demodulated(self, bodies: np.ndarray) -> Demodulated:
        isi_free = max(self._profile.isi_free, self.plan.prefix * _LEAST_ISI_FREE)
        return demodulate(
            self._buffer, self._signal, self._burst, bodies, isi_free, self._carrier.offset.value
        )

    def _after_previous(self, pilots: np.ndarray) -> Correlation | None:
        previous = self._previous.get(self._burst.shape)
        return (
            None
            if previous is None
            else Correlation.of(previous.pilots, pilots, self._time() - previous.time)
        )

    def _within_burst(self, pilots: np.ndarray, bodies: np.ndarray) -> list[Correlation]:
        row, repeats = self._burst.shape.row, []
        for earlier, later in self._burst.shape.repeats:
            lag = float(bodies[row[later[0]]] - bodies[row[earlier[0]]]) / self._size
            repeats.append(Correlation.of(pilots.take(earlier, axis=1), pilots.take(later, axis=1), lag))
        return repeats
