"""What each block measures about itself, in constant memory."""

from __future__ import annotations

import math
from bisect import bisect_left
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import accumulate, chain, repeat
from typing import Any

import numpy as np

_BINS_PER_OCTAVE = 32
_SHARES = {"p50": 0.5, "p99": 0.99, "p99.9": 0.999}
_FEW = 8

Call = tuple[int, int, int, int, Sequence[int | None]]
"""When it started and was done, its time in the block, the frames that waited, and the times of its own."""


@dataclass
class Latencies:
    """A histogram with bins about 2 % wide, and the exact maximum."""

    counts: Counter[int] = field(default_factory=Counter)
    max_ns: float = 0.0

    def add(self, age_ns: float, frames: int = 1) -> None:
        self.counts[int(math.log2(age_ns or 1) * _BINS_PER_OCTAVE)] += frames
        if age_ns > self.max_ns:
            self.max_ns = age_ns

    def percentiles_us(self) -> dict[str, float | None]:
        bins = sorted(self.counts)
        running = list(accumulate(self.counts[each] for each in bins))
        if not bins:
            return dict.fromkeys((*_SHARES, "max"))

        def at(share: float) -> float:
            found = bins[bisect_left(running, share * running[-1])]
            return min(2 ** ((found + 0.5) / _BINS_PER_OCTAVE), self.max_ns)

        return {**{name: at(share) / 1e3 for name, share in _SHARES.items()}, "max": self.max_ns / 1e3}

    def since(self, earlier: Latencies) -> Latencies:
        return Latencies(self.counts - earlier.counts, self.max_ns)


@dataclass
class Counts:
    """Running totals of one block, or of all of its replicas."""

    frames: int = 0
    calls: int = 0
    busy_ns: int = 0
    queued: int = 0
    """The frames that were waiting at each call, summed."""
    queue_max: int = 0
    dropped: int = 0
    unmatched: int = 0
    late: int = 0
    first_ns: int = 0
    last_ns: int = 0
    latencies: Latencies = field(default_factory=Latencies)
    summary: dict[str, Any] = field(default_factory=dict)
    setting: str = ""

    def add(self, calls: Iterable[Call], deadline_ns: float) -> None:
        for started_ns, done_ns, busy_ns, queued, stamps in calls:
            self.frames += len(stamps)
            self.calls += 1
            self.busy_ns += busy_ns
            self.queued += queued
            self.queue_max = max(self.queue_max, queued)
            self.first_ns, self.last_ns = self.first_ns or started_ns, done_ns
            for stamp, frames in Counter(stamps).items() if len(stamps) > _FEW else zip(stamps, repeat(1)):
                if stamp is not None and (age_ns := done_ns - stamp) >= 0:
                    self.latencies.add(age_ns, frames)
                    self.late += frames * (age_ns > deadline_ns)

    def to_plain(self) -> dict[str, Any]:
        return {**vars(self), "latencies": [self.latencies.counts, self.latencies.max_ns]}

    @classmethod
    def from_plain(cls, plain: dict[str, Any]) -> Counts:
        counts, max_ns = plain["latencies"]
        return cls(**{**plain, "latencies": Latencies(Counter(counts), max_ns)})

    @classmethod
    def merged(cls, replicas: Sequence[Counts]) -> Counts:
        if len(replicas) == 1:
            return replicas[0]
        total = cls(summary=_merged_summary(replicas), setting=replicas[0].setting)
        for each in replicas:
            for name in ("frames", "calls", "busy_ns", "queued", "dropped", "unmatched", "late"):
                setattr(total, name, getattr(total, name) + getattr(each, name))
            total.queue_max = max(total.queue_max, each.queue_max)
            total.first_ns = min(filter(None, (total.first_ns, each.first_ns)), default=0)
            total.last_ns = max(total.last_ns, each.last_ns)
            total.latencies.counts += each.latencies.counts
            total.latencies.max_ns = max(total.latencies.max_ns, each.latencies.max_ns)
        return total


def _merged_summary(replicas: Sequence[Counts]) -> dict[str, Any]:
    """Integers add up, floats are averaged over frames (decibels as powers), and the rest is the first's.

    Lists of "warnings" are joined.
    """
    merged: dict[str, Any] = {}
    for key in dict.fromkeys(chain.from_iterable(each.summary for each in replicas)):
        having = [each for each in replicas if key in each.summary]
        values = [each.summary[key] for each in having]
        if all(type(value) is int for value in values):
            merged[key] = sum(values)
        elif all(type(value) is float for value in values):
            weights = [each.frames or 1e-9 for each in having]
            if str(key).endswith("_db"):
                merged[key] = 10 * float(np.log10(np.average(10 ** (np.array(values) / 10), weights=weights)))
            else:
                merged[key] = float(np.average(values, weights=weights))
        elif key == "warnings" and all(type(value) is list for value in values):
            merged[key] = list(dict.fromkeys(map(str, chain.from_iterable(values))))
        else:
            merged[key] = values[0]
    return merged
