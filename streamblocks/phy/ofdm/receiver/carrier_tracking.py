"""Tracks the carrier frequency offset from values that are sent twice.

A value that comes again `lag` FFT lengths later has turned by 2 pi offset lag (Moose, 1994). There are three
such lags: the cyclic prefixes (van de Beek et al., 1997), pilots that repeat within a burst, and those of the
previous burst. A longer lag is more precise but ambiguous, so each is unwrapped by the one before. A scalar
Kalman filter combines them, and restarts when a measurement contradicts it.
"""

import cmath
import math
from typing import NamedTuple

import numpy as np

_VARIANCE_GROWTH = 1.15  # from one burst to the next: a memory of about 7
_FORGETTING, _FAST_FORGETTING = 0.96, 0.7  # of the sums over the prefixes: about 25 and 3 bursts
_INNOVATION_GATE = 16.0  # in variances: a change of 4 deviations is followed at once
_UNAMBIGUOUS = 0.125  # cycles of deviation, up to which a phase can be unwrapped
_MIN_SIGNIFICANCE = 6.0  # the least ratio of a correlation's power to that of its noise
_SURE = 0.03**2  # the most variance of a measurement that may restart the filter; noise can mimic a worse one
_FAINT_VARIANCE = 0.01**2  # the least that a faint signal's own estimate is granted when it unwraps
_LOOKS_A_PREFIX = 3  # independent samples of an echo in one prefix, in the narrowest bands
_NOISE_MARGIN, _NOISE_DEVIATIONS = 1.2, 2.0  # on the estimated noise, before the rest is blamed on echoes
_SAME_CHANNEL = 0.4  # the least coherence between two bursts
_STABLE_PHASE = 0.4  # the least mean cosine of the phase's second difference between bursts
_STABILITY_BURSTS = 4  # the memory of that mean
_ROUNDING = 1e-14  # keeps a noiseless variance above zero
_SMALLEST_STEP = 0.02  # cycles between two symbols; taken for a carrier offset, they leak -29 dB


class Correlation(NamedTuple):
    """Values that came again `lag` FFT lengths later, turned by `cycles`, and how alike they were."""

    cycles: float
    coherence: float
    values: float
    lag: float
    power: float = 0.0

    @classmethod
    def of(cls, earlier: np.ndarray, later: np.ndarray, lag: float) -> "Correlation":
        earlier, later = earlier.astype(complex), later.astype(complex)
        product = complex(np.vdot(earlier, later))
        scale = math.sqrt(np.vdot(earlier, earlier).real * np.vdot(later, later).real) + 1e-300
        return cls(
            math.atan2(product.imag, product.real) / math.tau,
            abs(product) / scale,
            earlier.size,
            lag,
            scale / earlier.size,
        )

    @property
    def snr(self) -> float:
        """At least, since a change in the channel also counts as noise."""
        return self.coherence / max(1 - self.coherence, 1e-10)

    def evidence(self, independent: int) -> float:
        """-ln of the chance that so many independent values of noise are as alike."""
        return (1 - independent) * math.log(max(1 - self.coherence**2, 1e-12))


class Offset(NamedTuple):
    """An estimate in subcarriers, and its variance."""

    value: float
    variance: float

    def combined(self, other: "Offset | None") -> "Offset":
        """Inverse-variance weighting, which is the Kalman update."""
        if other is None or other.variance == math.inf:
            return self
        if self.variance == math.inf:
            return other
        share = self.variance / (self.variance + other.variance)
        return Offset(self.value + share * (other.value - self.value), share * other.variance)

    def contradicts(self, other: "Offset") -> bool:
        return (self.value - other.value) ** 2 > _INNOVATION_GATE * (self.variance + other.variance)

    def updated(self, measured: "Offset") -> "Offset":
        return measured if self.contradicts(measured) else self.combined(measured)

    def or_better(self, other: "Offset | None") -> "Offset":
        return other if other and (other.variance < self.variance or other.contradicts(self)) else self

    def aged(self, growth: float) -> "Offset":
        return Offset(self.value, min(self.variance * growth, 1.0))

    def at_least(self, variance: float) -> "Offset":
        return Offset(self.value, max(self.variance, variance))

    def measurement(self, repeat: Correlation, undone: float) -> "Offset | None":
        """What a repeat shows from which that offset was `undone`, unwrapped to lie near this one."""
        strength = repeat.values * repeat.coherence**2
        if strength < _MIN_SIGNIFICANCE or self.variance * repeat.lag**2 > _UNAMBIGUOUS**2:
            return None
        cycles = repeat.cycles + round((self.value - undone) * repeat.lag - repeat.cycles)
        variance = max(1 - repeat.coherence**2, _ROUNDING) / (2 * strength * (math.tau * repeat.lag) ** 2)
        return Offset(undone + cycles / repeat.lag, variance)


class Prefixes(NamedTuple):
    """Those of a burst's `symbols`, and the variance of the noise on its pilots."""

    repeat: Correlation
    symbols: int
    noise_var: float


class _Sum(NamedTuple):
    product: complex = 0j
    samples: float = 0.0
    noise: float = 0.0

    def plus(self, prefixes: Prefixes, kept: float) -> "_Sum":
        repeat = prefixes.repeat
        return _Sum(
            kept * self.product + cmath.rect(repeat.values * repeat.coherence, math.tau * repeat.cycles),
            kept * self.samples + repeat.values,
            kept * self.noise + repeat.values * min(prefixes.noise_var / repeat.power, 1),
        )

    @property
    def repeat(self) -> Correlation:
        return Correlation(
            cmath.phase(self.product) / math.tau, abs(self.product) / self.samples, self.samples, 1
        )


class PrefixOffsetEstimator:
    """The offset by the prefixes alone: coarse, but ambiguous only by whole subcarriers.

    What they differ by beyond the noise comes from echoes. It may be the same in every burst, and so puts a
    `floor` under the variance.
    """

    def __init__(self, offset: Offset) -> None:
        self.offset, self.floor = offset, 0.0
        self.forget()

    def forget(self) -> None:
        self._long = self._short = _Sum()

    def add(self, prefixes: Prefixes) -> Offset | None:
        """Gives what these show by themselves."""
        nearby = Offset(self.offset.value, 0)
        self._long, self._short = (
            self._long.plus(prefixes, _FORGETTING),
            self._short.plus(prefixes, _FAST_FORGETTING),
        )
        single, lately = nearby.measurement(prefixes.repeat, 0), nearby.measurement(self._short.repeat, 0)
        if single and single.variance < _SURE and single.contradicts(self.offset):  # a jump
            self._long = self._short = _Sum().plus(prefixes, 0)
        elif lately and lately.variance < _SURE and lately.contradicts(self.offset):  # a drift
            self._long = self._short
        mean = self._long.repeat
        echoes = (
            1
            - mean.coherence
            - self._long.noise / mean.values * (_NOISE_MARGIN + _NOISE_DEVIATIONS / mean.values**0.5)
        )
        self.floor = max(echoes, 0) / (_LOOKS_A_PREFIX * prefixes.symbols * math.tau**2)
        self.offset = (
            self.offset.aged(1 / _FORGETTING).or_better(nearby.measurement(mean, 0)).at_least(self.floor)
        )
        return single and single.at_least(self.floor)


class CarrierTracker:
    """The phase runs on from burst to burst. Times are in FFT lengths.

    The prefixes of a signal that `is_faint` show little, so its own estimate may unwrap the pilots.
    """

    def __init__(self, offset: Offset, is_faint: bool = False) -> None:
        self._is_faint = is_faint
        self.offset, self._coarse = offset, PrefixOffsetEstimator(offset)
        self._time = self._cycles = 0.0
        self._phase_stability = 1.0
        self._last_between_bursts: float | None = None
        self.has_phase_steps = False
        """The last burst's pilots turned from symbol to symbol by more than its prefixes explain."""

    def cycles(self, times: np.ndarray) -> np.ndarray:
        return self._cycles + self.offset.value * (times - self._time)

    def rewind(self) -> None:
        """The same bursts will come again. Count the phase from the start of the stream."""
        self._time = self._cycles = 0.0
        self._coarse.forget()

    def observe(
        self, time: float, prefixes: Prefixes, repeats: list[Correlation], previous: Correlation | None
    ) -> None:
        """From a burst's raw `prefixes`, its pilots that come twice, and those of the `previous` burst.

        Each is finer than the one before, and is unwrapped by it. So a wrong unwrapping does not last.
        """
        undone = self.offset.value
        own = Offset(undone, math.inf).combined(self._coarse.add(prefixes))
        reference = self._coarse.offset
        if self._is_faint:
            reference = min(reference, self.offset.at_least(_FAINT_VARIANCE), key=lambda each: each.variance)
        if repeats and (measurement := reference.measurement(repeats[0], undone)):
            step = abs(measurement.value - reference.value) * repeats[0].lag
            self.has_phase_steps = step > _SMALLEST_STEP and measurement.contradicts(reference)
        for repeat in repeats:
            if measurement := reference.measurement(repeat, undone):
                own, reference = own.updated(measurement), reference.updated(measurement)
        if previous is not None and previous.coherence > _SAME_CHANNEL:
            # Of no use where the channel's own phase jumps about.
            between_bursts, before = undone + previous.cycles / previous.lag, self._last_between_bursts
            change = 0 if before is None else (between_bursts - before) * previous.lag
            self._phase_stability += (math.cos(math.tau * change) - self._phase_stability) / _STABILITY_BURSTS
            self._last_between_bursts = between_bursts
            between = reference.measurement(previous, undone)
            if between and self._phase_stability > _STABLE_PHASE and not own.contradicts(between):
                own = own.combined(between)
        floor = min(self._coarse.floor, own.variance)
        self.offset = self.offset.aged(_VARIANCE_GROWTH).updated(own).at_least(floor)
        self.offset = min(self.offset, reference, key=lambda offset: offset.variance)
        self._cycles, self._time = (self._cycles + self.offset.value * (time - self._time)) % 1, time
