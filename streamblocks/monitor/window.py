"""What a block did lately, from the differences of its running totals."""

from __future__ import annotations

from collections import defaultdict, deque
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from streamblocks.runtime.execution.counters import Counts

_WINDOW_NS = 10**9
_IDLE_SECONDS = 2.0
_IDLE_PERIODS = 3


@dataclass(frozen=True)
class Activity:
    """None where nothing is known. `means` are over frames, and those of keys in dB are taken linearly."""

    rate: float | None = None
    busy: float | None = None
    queue: float | None = None
    p50_us: float | None = None
    p99_us: float | None = None
    means: dict[str, float] = field(default_factory=dict)


class _Totals(NamedTuple):
    counts: Counts
    sums: dict[tuple[str, int], float]  # by the key and the part


class Window:
    """About the last second of one block, or its last frame if frames are rarer than that.

    `means` names the keys of the block's summary that are running means over its frames.
    """

    def __init__(self, replicas: int, means: Sequence[str] = ()) -> None:
        self._replicas, self._means = replicas, means
        self._totals: deque[_Totals] = deque()
        self._moved: float | None = None

    def update(self, replicas: Sequence[Counts], now: float) -> None:
        totals, counts = self._totals, Counts.merged(replicas or [Counts()])
        if self._moved is None:
            self._moved = now
        if counts.frames > (totals[-1].counts.frames if totals else 0):
            self._moved = now
            totals.append(_Totals(counts, self._sums(replicas)))
            while len(totals) > 2 and counts.last_ns - totals[1].counts.last_ns >= _WINDOW_NS:
                totals.popleft()

    def is_idle(self, now: float) -> bool:
        """Whether frames have stayed away for longer than their recent pace explains."""
        period = 0.0
        if len(self._totals) > 1:
            old, new = self._totals[0].counts, self._totals[-1].counts
            period = (new.last_ns - old.last_ns) / (new.frames - old.frames) / 1e9
        return self._moved is not None and now - self._moved > max(_IDLE_SECONDS, _IDLE_PERIODS * period)

    def recent(self, now: float) -> Activity:
        if self.is_idle(now):
            return Activity(rate=0.0)
        if len(self._totals) < 2:
            return Activity()
        old, new = self._totals[0], self._totals[-1]
        return self._between(old, new, new.counts.last_ns - old.counts.last_ns)

    def whole(self, seconds: float) -> Activity:
        """Over a run that took this long."""
        if not self._totals:
            return Activity()
        return self._between(_Totals(Counts(), {}), self._totals[-1], seconds * 1e9)

    def _sums(self, replicas: Sequence[Counts]) -> dict[tuple[str, int], float]:
        """Replica by replica, because a merged summary has averaged the decibels."""
        sums: dict[tuple[str, int], float] = defaultdict(float)
        for counts in replicas:
            for key in self._means:
                if (mean := counts.summary.get(key)) is not None:
                    linear = 10 ** (mean / 10) if key.endswith("_db") else mean
                    for part, total in enumerate(counts.partial_sums.get(key, [linear * counts.frames])):
                        sums[key, part] += total
        return sums

    def _between(self, earlier: _Totals, later: _Totals, span_ns: float) -> Activity:
        old, new = earlier.counts, later.counts
        frames = new.frames - old.frames
        latency = new.latencies.since(old.latencies).percentiles_us()
        means: dict[str, float] = defaultdict(float)
        for (key, part), total in later.sums.items():
            means[key] += (total - earlier.sums.get((key, part), 0.0)) / frames
        return Activity(
            rate=frames / span_ns * 1e9 if span_ns > 0 else None,
            busy=min((new.busy_ns - old.busy_ns) / self._replicas / span_ns, 1.0) if span_ns > 0 else None,
            queue=(new.queued - old.queued) / (new.calls - old.calls or 1),
            p50_us=latency["p50"],
            p99_us=latency["p99"],
            means=dict(means),
        )
