"""Detects discontinuities, such as lost samples or a retuning, after which the lock is lost.

Both detectors are outlier tests on a correlation against its recent level: that of pilots with their repeats,
and that of the cyclic prefixes with their symbols' ends.
"""

import statistics
from collections import deque

from streamblocks.phy.ofdm.receiver.carrier_tracking import Correlation

_REMEMBERED = 7  # bursts, whose median is the usual mismatch
_SUDDEN = 4.0  # times the usual
_HARMLESS = 0.02  # of the pilots' power
_UNSETTLED = 0.1  # of it, by which the first bursts may differ while the timing and carrier settle
_PREFIX_DROP, _DEVIATIONS = 0.6, 2.0  # a slip takes the coherence so far under this share of the usual
_PREFIX_MEMORY = 8  # bursts
_MOST_DRIFT = 1e-4  # of a radio's sample clock
_LISTED = 100  # slips in a report


class MismatchMonitor:
    """The power by which pilots and their repeats differ. It is mostly noise, which no fade changes."""

    def __init__(self) -> None:
        self._recent: deque[float] = deque(maxlen=_REMEMBERED)
        self._first: Correlation | None = None

    @property
    def began_with_a_jump(self) -> bool:
        return (
            self._first is not None
            and 1 - self._first.coherence > _UNSETTLED
            and self._is_sudden(self._first)
        )

    def jumps(self, repeat: Correlation | None) -> bool:
        if repeat is None:
            return False
        if self._first and self._is_sudden(repeat):
            return True
        self._first = self._first or repeat
        self._recent.append((1 - repeat.coherence) * repeat.power)
        return False

    def _is_sudden(self, repeat: Correlation) -> bool:
        share = 1 - repeat.coherence
        return share > _HARMLESS and share * repeat.power > _SUDDEN * statistics.median(self._recent)


class PrefixMonitor:
    """A comb looks the same after a slip of its whole window of delays, but the prefixes do not."""

    def __init__(self) -> None:
        self._usual = 0.0

    def has_slipped(self, prefixes: Correlation, sample_snr: float) -> bool:
        """`sample_snr` is what the pilots alone would give. It excuses a fade."""
        expected = min(self._usual, sample_snr / (1 + sample_snr))
        if prefixes.coherence < _PREFIX_DROP * expected - _DEVIATIONS * (1 - expected) / prefixes.values**0.5:
            return True
        self._usual += (prefixes.coherence - self._usual) / (_PREFIX_MEMORY if self._usual else 1)
        return False


class SlipFinder:
    """Tells where samples went missing without a word, from bursts that come too early.

    How many is known only modulo the time after which the signal repeats.
    """

    def __init__(self) -> None:
        self.count, self.first = 0, list[dict[str, int]]()
        self._last: dict[int, tuple[float, float]] = {}

    def restart(self) -> None:
        self._last.clear()

    def add(self, beam: int, time: float, sent: float, period: float, tolerance: float) -> None:
        """A burst came at sample `time`, and was `sent` at that sample of a period."""
        if beam in self._last:
            time_before, sent_before = self._last[beam]
            lost = (sent - sent_before - (time - time_before)) % period
            if min(lost, period - lost) > tolerance + _MOST_DRIFT * (time - time_before):
                self.count += 1
                if len(self.first) < _LISTED:
                    self.first.append(
                        {"after": round(time_before), "before": round(time), "samples": round(lost)}
                    )
                self._last.clear()
        self._last[beam] = time, sent
