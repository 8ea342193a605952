"""Keeps neighbouring stages of a paced graph on one core, while the cores have time to spare.

With more stages than cores, the kernel moves them about and wakes each from another core. Holding them
in place takes about a third off the latency. It also stops the kernel from evening out the load, so they
are let go for good once a core fills up.
"""

from __future__ import annotations

import contextlib
import os
from collections.abc import Iterable, Sequence
from operator import sub
from time import monotonic

import psutil

_CHECK_SECONDS = 0.5
_LEAST_IDLE_SHARE = 0.05


class Affinity:
    """`pids` are in the order in which frames pass through them."""

    def __init__(self, pids: Sequence[int]) -> None:
        self._cores = sorted(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else []
        self._held = list(pids) if 1 < len(self._cores) < len(pids) else []
        for index, pid in enumerate(self._held):
            _restrict(pid, [self._cores[index * len(self._cores) // len(pids)]])
        self._checked, self._idle = monotonic(), self._idle_seconds()

    def release_if_crowded(self) -> None:
        if not self._held or (elapsed := monotonic() - self._checked) < _CHECK_SECONDS:
            return
        before, self._idle, self._checked = self._idle, self._idle_seconds(), monotonic()
        if min(map(sub, self._idle, before), default=0) < _LEAST_IDLE_SHARE * elapsed:
            while self._held:
                _restrict(self._held.pop(), self._cores)

    def _idle_seconds(self) -> list[float]:
        cores = psutil.cpu_times(percpu=True) if self._held else []
        return [times.idle for core, times in enumerate(cores) if core in self._cores]


def _restrict(pid: int, cores: Iterable[int]) -> None:
    with contextlib.suppress(OSError, psutil.Error):  # it has just ended, or a sandbox forbids this
        for thread in psutil.Process(pid).threads():
            os.sched_setaffinity(thread.id, cores)
