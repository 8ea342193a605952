"""Follows the carrier offset, from samples and pilots that come twice."""

import math
from typing import NamedTuple

import numpy as np

_FADING = 1.15  # the growth of the variance from one burst to the next
_JUMP = 16.0  # the square of the deviations from which a change is followed at once
_UNAMBIGUOUS = 0.15  # cycles of deviation, up to which a phase can be unwrapped
_CLEAR = 6.0  # the least ratio of a correlation's power to that of its noise
_FINEST = 1e-14


class Repeat(NamedTuple):
    """Values that came again `lag` FFT lengths later, turned by `cycles`, and how alike they were."""

    cycles: float
    coherence: float
    count: int
    lag: float

    @classmethod
    def of(cls, earlier: np.ndarray, later: np.ndarray, lag: float) -> "Repeat":
        earlier, later = earlier.astype(complex), later.astype(complex)
        product = complex(np.vdot(earlier, later))
        scale = math.sqrt(np.vdot(earlier, earlier).real * np.vdot(later, later).real) + 1e-300
        return cls(math.atan2(product.imag, product.real) / math.tau, abs(product) / scale, earlier.size, lag)


class Offset(NamedTuple):
    """In subcarriers."""

    value: float
    variance: float

    def joined(self, other: "Offset | None") -> "Offset":
        if other is None:
            return self
        if self.variance == math.inf:
            return other
        share = self.variance / (self.variance + other.variance)
        return Offset(self.value + share * (other.value - self.value), share * other.variance)

    def is_at_odds_with(self, other: "Offset") -> bool:
        return (self.value - other.value) ** 2 > _JUMP * (self.variance + other.variance)

    def updated(self, measured: "Offset") -> "Offset":
        return measured if self.is_at_odds_with(measured) else self.joined(measured)

    def reading(self, repeat: Repeat, undone: float) -> "Offset | None":
        """What a repeat shows from which that offset was `undone`, unwrapped to lie near this one."""
        strength = repeat.count * repeat.coherence**2
        if strength < _CLEAR or self.variance * repeat.lag**2 > _UNAMBIGUOUS**2:
            return None
        cycles = repeat.cycles + round((self.value - undone) * repeat.lag - repeat.cycles)
        variance = max(1 - repeat.coherence**2, _FINEST) / (2 * strength * (math.tau * repeat.lag) ** 2)
        return Offset(undone + cycles / repeat.lag, variance)


class Carrier:
    """The phase runs on from burst to burst. Times are in FFT lengths."""

    def __init__(self, offset: Offset) -> None:
        self.offset = offset
        self._time = self._cycles = 0.0
        self._steadiness = 1.0

    def cycles(self, times: np.ndarray) -> np.ndarray:
        return self._cycles + self.offset.value * (times - self._time)

    def rewind(self) -> None:
        """Count the phase from the start of the stream."""
        self._time = self._cycles = 0.0

    def observe(self, time: float, prefixes: Repeat, twins: list[Repeat], previous: Repeat | None) -> None:
        """A burst's raw `prefixes`, its pilots that come twice, and all its pilots after the `previous` burst's."""
        undone, prior = self.offset.value, Offset(self.offset.value, self.offset.variance * _FADING)
        own = Offset(undone, math.inf).joined(Offset(undone, 0).reading(prefixes, 0))
        for repeat in twins:
            own = own.joined(prior.updated(own).reading(repeat, undone))
        if previous is not None:
            # The most precise by far, unless the channel's own phase leaps about.
            self._steadiness += (math.cos(math.tau * previous.cycles) - self._steadiness) / 4
            between = prior.updated(own).reading(previous, undone)
            if between and self._steadiness > 0.6 and not own.is_at_odds_with(between):
                own = own.joined(between)
        self.offset = prior.updated(own)
        self._cycles, self._time = (self._cycles + self.offset.value * (time - self._time)) % 1, time
