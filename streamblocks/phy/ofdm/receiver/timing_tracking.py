"""Tracks the symbol timing and the sample clock offset, with the first path as the reference.

A burst's timing error is the lag at which its power delay profile best correlates with the recent mean
profile. A least-squares line through the last arrival times gives the clock's drift. The first path is the
earliest peak of the mean profile above a threshold.
"""

from collections import deque
from typing import NamedTuple, TypeVar

import numpy as np
import scipy

from streamblocks.phy.ofdm.receiver.pilot_detection import DelayAxis, Detection
from streamblocks.phy.receiver.samples import peak_offset

Samples = TypeVar("Samples", float, np.ndarray)

_HISTORY = 16  # arrivals through which a line is fitted
_FEWEST = 4  # and from how many its slope is believed
_STEP_DEVIATIONS = 5.0  # of the arrivals' scatter; a larger error is a step and not drift
_MOST_DRIFT = 1e-3  # 1,000 ppm, far beyond any crystal
_SMOOTHING = 1 / 8  # the weight of a new burst in the mean profile
_ALIKE = 0.7  # the least correlation of two profiles, and of a near match as a share of the best
_MOST_PATHS = 32
_OVERSAMPLING = 8  # of a correlation across the band, so that a parabola fits its peak
_SAME_CHANNEL = 0.5  # the least coherence


class ClockTracker:
    """When the transmitter's samples arrive: `time` for the one numbered `sent`, and a `drift` from there."""

    def __init__(self, sent: float, time: float) -> None:
        self._sent, self._time, self.drift = sent, time, 0.0
        self._arrivals: deque[tuple[float, float]] = deque(maxlen=_HISTORY)
        self._scatter = 0.0

    @property
    def is_settled(self) -> bool:
        return len(self._arrivals) >= _FEWEST

    def arrival(self, sent: Samples) -> Samples:
        return self._time + (sent - self._sent) * (1 + self.drift)

    def move(self, samples: float) -> None:
        self._time += samples
        self._arrivals = deque([(sent, time + samples) for sent, time in self._arrivals], _HISTORY)

    def forget(self) -> None:
        self._arrivals.clear()

    def observe(self, sent: float, late: float, resolution: float) -> None:
        """Sample `sent` came so much later than predicted."""
        if len(self._arrivals) >= _FEWEST and abs(late) > resolution / 4 + _STEP_DEVIATIONS * self._scatter:
            self.forget()  # a step, which says nothing of the drift
        self._sent, self._time = sent, self.arrival(sent) + late
        self._arrivals.append((sent, self._time))
        if (count := len(self._arrivals)) < _FEWEST:
            return
        ago, times = (np.array(self._arrivals) - (sent, self._time)).T
        mean_ago, mean_error = ago.sum() / count, (times - ago).sum() / count
        centred, timing_error = ago - mean_ago, times - ago - mean_error
        spread = centred @ centred
        slope = centred @ timing_error / spread
        variance = max(timing_error @ timing_error - slope**2 * spread, 0) / (count - 2)
        # Fading also moves the profile about. A slope that this could explain would smear every burst.
        # The threshold is about the square of Student's t at 95 %, which grows as the arrivals get fewer.
        threshold = (4 + 64 / (count - 2) ** 2) * variance / spread
        self.drift = float(min(max(slope, -_MOST_DRIFT), _MOST_DRIFT)) if slope**2 > threshold else 0.0
        self._time += float(mean_error - self.drift * mean_ago)
        self._scatter = float(variance) ** 0.5


class _Delays(NamedTuple):
    first: float  # of the first path
    centre: float  # the mean excess delay after that
    last: float  # the largest excess delay


class MeanProfile:
    """Recent power by delay after the timing reference. The echoes leave `isi_free` samples of a prefix."""

    def __init__(self, axis: DelayAxis, prefix: int) -> None:
        self._axis, self._prefix = axis, prefix
        self._margin = max(axis.resolution, min(prefix, axis.window) / 16)
        self._slope = 2j * np.pi * np.arange(axis.bins // 2 + 1) / axis.window
        self._spectrum: np.ndarray | None = None
        self.isi_free, self.first_centre = float(prefix), 0.0

    def timing_error(self, detection: Detection) -> float | None:
        """By how many samples a burst lags the mean; None if they are too unlike to tell."""
        if self._spectrum is None:
            return 0.0
        spectrum, bins = scipy.fft.rfft(detection.profile), self._axis.bins
        spectrum[0] = 0
        match = scipy.fft.irfft(spectrum * self._spectrum.conj(), bins)
        # A fade may make another path the strongest, so a fair match nearby beats a better one far off.
        near = np.arange(-2 * self._axis.oversampling, 2 * self._axis.oversampling + 1)
        peak, best = int(near[match[near].argmax()]), int(match.argmax())
        if abs(peak) == near[-1] or match[peak] < _ALIKE * match[best]:
            peak = (best + bins // 2) % bins - bins // 2
        perfect = 2 / bins * np.linalg.norm(spectrum) * np.linalg.norm(self._spectrum[1:])
        if match[peak] <= _ALIKE * perfect:
            return None
        return (peak + float(peak_offset(match, peak))) * self._axis.step

    def add(self, detection: Detection, moved: float) -> int:
        """Take in a burst, since whose detection the reference has `moved`. Gives a further move for it."""
        spectrum = scipy.fft.rfft(detection.profile) * np.exp(self._slope * moved)
        is_first = self._spectrum is None
        mean = (
            spectrum if self._spectrum is None else self._spectrum + _SMOOTHING * (spectrum - self._spectrum)
        )
        first, centre, last = self._paths(scipy.fft.irfft(mean, self._axis.bins), detection.least)
        # Pilots show delays only modulo the window. At first the prefix has put their centre near zero.
        first -= self._axis.window * round((first + is_first * centre) / self._axis.window)
        if is_first:
            self.first_centre = first + centre
        move = round(first) if is_first or not -self._margin < first < 2 * self._margin else 0
        self.isi_free = self._prefix - max(first - move + last, 0)
        self._spectrum = mean * np.exp(self._slope * move) if move else mean
        return move

    def _paths(self, profile: np.ndarray, least: float) -> _Delays:
        window = self._axis.window
        peaks = np.flatnonzero(profile >= min(least, profile.max()))
        peaks = peaks[
            (profile[peaks] >= profile[peaks - 1]) & (profile[peaks] >= profile[(peaks + 1) % len(profile)])
        ]
        peaks = peaks[np.argsort(-profile[peaks])[:_MOST_PATHS]]
        delays, powers = (peaks + peak_offset(profile, peaks)) * self._axis.step, profile[peaks]
        near = np.abs((delays - delays[0] + window / 2) % window - window / 2) <= self._prefix
        delays, powers = delays[near], powers[near]
        # Of the ways to cut the circle of delays, take the one with the strong paths nearest to the start.
        after = (delays - delays[:, np.newaxis] + window / 8) % window - window / 8
        start = (np.abs(after) @ np.sqrt(powers)).argmin()
        lead = after[start].min()
        excess = after[start] - lead
        return _Delays(
            float(delays[start] + lead), float(excess @ powers / powers.sum()), float(excess.max())
        )


def delay_since(earlier: np.ndarray, pilots: np.ndarray, subcarriers: np.ndarray, size: int) -> float | None:
    """By how many samples the pilots lag those of an earlier burst; None if the channel is another."""
    earlier, pilots = earlier.astype(complex), pilots.astype(complex)
    spectrum = np.zeros(scipy.fft.next_fast_len(_OVERSAMPLING * (int(subcarriers[-1]) + 1)), complex)
    np.add.at(spectrum, subcarriers, (pilots * earlier.conj()).sum(axis=0))
    match = np.abs(scipy.fft.ifft(spectrum, norm="forward"))
    near = np.arange(-2 * _OVERSAMPLING, 2 * _OVERSAMPLING + 1)
    peak = int(near[match[near].argmax()])
    if abs(peak) == near[-1] or match[peak] <= _SAME_CHANNEL * np.linalg.norm(earlier) * np.linalg.norm(
        pilots
    ):
        return None
    return (peak + float(peak_offset(match, peak))) * size / len(match)
