"""How much of the cores' time went to others during a run, from the system's counters."""

from __future__ import annotations

import os
from collections.abc import Iterable
from operator import sub
from time import monotonic
from typing import NamedTuple

import psutil

from streamblocks._machine import allowed_cores

_LEAST_SECONDS = 0.5  # the counters move in steps of 10 ms


class Contention(NamedTuple):
    """Shares of the cores' time: taken by the host of a virtual machine, and used by other programs."""

    stolen: float = 0.0
    other_programs: float = 0.0


class ContentionMeter:
    """Counts from when it is made. `pids` are the run's own processes, besides this one."""

    def __init__(self, pids: Iterable[int]) -> None:
        self._pids, self._cores = {os.getpid(), *pids}, allowed_cores()
        self._first = self._seconds()

    def read(self) -> Contention:
        if not (self._first and (last := self._seconds())):
            return Contention()
        elapsed, stolen, busy, own = map(sub, last, self._first)
        if elapsed < _LEAST_SECONDS:
            return Contention()
        available = elapsed * len(self._cores)
        return Contention(stolen / available, max(busy - own, 0.0) / available)

    def _seconds(self) -> tuple[float, float, float, float] | None:
        try:
            cores = [each for core, each in enumerate(psutil.cpu_times(percpu=True)) if core in self._cores]
            own = [psutil.Process(pid).cpu_times() for pid in self._pids]
        except (OSError, psutil.Error):  # a worker is gone, or a sandbox hides the counters
            return None
        return (
            monotonic(),
            sum(getattr(each, "steal", 0.0) for each in cores),
            sum(each.user + each.nice + each.system for each in cores),
            sum(each.user + each.system for each in own),
        )
