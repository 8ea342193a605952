"""What each block measures about itself, in constant memory."""

from __future__ import annotations

import math
import random
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import chain
from typing import Any

import numpy as np

_BINS_PER_OCTAVE = 32
_BINS = 62 * _BINS_PER_OCTAVE
_STAMPS_KEPT = range(400, 800)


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
            return dict.fromkeys(("p50", "p99", "max"))

        def at(share: float) -> float:
            index = int(np.searchsorted(running, math.ceil(share * running[-1])))
            return min(2 ** ((index + 0.5) / _BINS_PER_OCTAVE), self.max_ns)

        return {"p50": at(0.5) / 1e3, "p99": at(0.99) / 1e3, "max": self.max_ns / 1e3}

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


class Recorder:
    """Notes calls cheaply and folds them into `counts` now and then."""

    def __init__(self, deadline_ns: int | None) -> None:
        self.counts = Counts()
        self._deadline_ns = deadline_ns
        self._further_stamps = 0
        # Blocks that all folded on the same frame would hold that frame up many times over.
        self._stamps_kept = random.Random().choice(_STAMPS_KEPT)
        self.calls: list[tuple[int, int, int, Sequence[int | None]]] = []

    def note(self, started_ns: int, done_ns: int, queued: int, stamps: Sequence[int | None]) -> None:
        """One call that dealt with the frames stamped `stamps`."""
        self.calls.append((started_ns, done_ns, queued, stamps))
        self._further_stamps += len(stamps) - 1
        self.fold_when_due()

    def fold_when_due(self) -> None:
        if len(self.calls) + self._further_stamps >= self._stamps_kept:
            self.fold()

    def fold(self) -> Counts:
        counts = self.counts
        if self.calls:
            started, done, queued, stamps = zip(*self.calls, strict=True)
            self.calls.clear()
            self._further_stamps = 0
            ages = np.repeat(np.array(done, float), list(map(len, stamps)))
            ages -= np.array(list(chain.from_iterable(stamps)), float)
            counts.frames += len(ages)
            counts.calls += len(done)
            counts.queued += sum(queued)
            counts.queue_max = max(counts.queue_max, *queued)
            counts.first_ns, counts.last_ns = counts.first_ns or started[0], done[-1]
            counts.latencies.add(ages[ages >= 0])
            if self._deadline_ns is not None:
                counts.late += int(np.count_nonzero(ages > self._deadline_ns))
        return counts
