"""What one block did lately, for a trace file."""

from __future__ import annotations

from collections import deque
from collections.abc import Sequence
from time import time_ns
from typing import Any, NamedTuple

from streamblocks.frame import Batch

MOST_RECORDS = 20_000
"""A block keeps this many of its latest calls, and as many sends."""


class Span(NamedTuple):
    """Times are in nanoseconds. A send takes no time, and only a call has a frame's own `t_ns`."""

    name: str
    started: int
    done: int
    first_seq: int = -1
    last_seq: int = -1
    frames: int = 0
    t_ns: int | None = None


class TraceBuffer:
    """Records are plain tuples with the fields of `Span`, which the garbage collector soon leaves alone."""

    def __init__(self) -> None:
        self.work: deque[tuple[Any, ...]] = deque(maxlen=MOST_RECORDS)
        self.sends: deque[tuple[Any, ...]] = deque(maxlen=MOST_RECORDS)

    def called(self, batch: Batch, started_ns: int, done_ns: int) -> None:
        seq, t_ns = batch.seq, batch.t_ns[0] if batch.t_ns else None
        self.work.append(("", started_ns, done_ns, seq[0], seq[-1], len(seq), t_ns))

    def spent(self, job: str, started_ns: int) -> None:
        """On a job that is no frame's, and has just ended."""
        self.work.append((job, started_ns, time_ns()))

    def sent(self, port: str, seq: Sequence[int]) -> None:
        self.sends.append((port, now := time_ns(), now, seq[0], seq[-1], len(seq)))
