"""What each block measures about itself, in constant memory."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import chain
from typing import Any

import numpy as np

_BINS_PER_OCTAVE = 32
_BINS = 62 * _BINS_PER_OCTAVE
_SHARES = {"p50": 0.5, "p99": 0.99, "p99.9": 0.999}


@dataclass
class Latencies:
    """A histogram with bins about 2 % wide, and the exact maximum."""

    counts: np.ndarray = field(default_factory=lambda: np.zeros(_BINS, np.int64))
    max_ns: float = 0.0

    def add(self, ages_ns: np.ndarray) -> None:
        if len(ages_ns):
            bins = (np.log2(np.maximum(ages_ns, 1)) * _BINS_PER_OCTAVE).astype(np.intp)
            self.counts += np.bincount(np.minimum(bins, _BINS - 1), minlength=_BINS)
            self.max_ns = max(self.max_ns, float(ages_ns.max()))

    def percentiles_us(self) -> dict[str, float | None]:
        running = np.cumsum(self.counts)
        if not running[-1]:
            return dict.fromkeys((*_SHARES, "max"))

        def at(share: float) -> float:
            index = int(np.searchsorted(running, math.ceil(share * running[-1])))
            return min(2 ** ((index + 0.5) / _BINS_PER_OCTAVE), self.max_ns)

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
    partial_sums: dict[str, list[float]] = field(default_factory=dict)
    """For some means of the summary, their total in parts that no rounding has mixed."""

    def to_plain(self) -> dict[str, Any]:
        used = np.flatnonzero(self.latencies.counts)
        histogram = [used.tolist(), self.latencies.counts[used].tolist(), self.latencies.max_ns]
        return {**vars(self), "latencies": histogram}

    @classmethod
    def from_plain(cls, plain: dict[str, Any]) -> Counts:
        used, counts, max_ns = plain["latencies"]
        latencies = Latencies(max_ns=max_ns)
        latencies.counts[used] = counts
        return cls(**{**plain, "latencies": latencies})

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
