"""The cores and the memory that this process may use, within the limits of its container."""

from __future__ import annotations

import contextlib
import functools
import math
import os
from collections.abc import Iterator
from pathlib import Path

import psutil

_OWN_GROUPS, _GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
_LOAD, _RUNNABLE_FIELD = "/proc/loadavg", 3


def allowed_cores() -> list[int]:
    """The numbers of those that it may run on."""
    return sorted(os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else range(os.cpu_count() or 1))


def usable_cores() -> int:
    """How many it can keep busy."""
    quotas = [*_limits("", "cpu.max"), *_limits("cpu", "cpu.cfs_quota_us", "cpu.cfs_period_us")]
    return min([len(allowed_cores()), *(math.ceil(quota / period) for quota, period in quotas)])


def usable_memory() -> int:
    """In bytes."""
    limits = [*_limits("", "memory.max"), *_limits("memory", "memory.limit_in_bytes")]
    return min([psutil.virtual_memory().total, *(limit for (limit,) in limits)])


def has_idle_core() -> bool:
    """At this instant, as far as the system tells. It takes a few microseconds."""
    load, cores = _load_file()
    return load is None or int(os.pread(load, 64, 0).split()[_RUNNABLE_FIELD].partition(b"/")[0]) < cores


@functools.cache
def _load_file() -> tuple[int | None, int]:
    """Its descriptor, and the cores whose threads it counts."""
    return os.open(_LOAD, os.O_RDONLY) if os.access(_LOAD, os.R_OK) else None, os.cpu_count() or 1


def _limits(controller: str, *files: str) -> Iterator[list[int]]:
    """The numbers in these files, of each control group above this process that sets them.

    Version 2 of control groups has one tree, whose controller is "". Version 1 has a tree for each.
    """
    with contextlib.suppress(OSError):
        for line in _OWN_GROUPS.read_text().splitlines():
            _, controllers, own = line.split(":", 2)
            for group in (Path(own), *Path(own).parents) if controller in controllers.split(",") else ():
                directory = _GROUPS / controller / group.relative_to("/")
                with contextlib.suppress(OSError, ValueError):  # no such group here, or "max"
                    words = " ".join((directory / name).read_text() for name in files).split()
                    if min(numbers := list(map(int, words))) > 0:
                        yield numbers
