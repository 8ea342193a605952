"""What the supervisor knows of one worker, and whether it still answers."""

from __future__ import annotations

from dataclasses import dataclass, field
from time import monotonic
from typing import NamedTuple

from streamblocks.runtime.execution.counters import Counts
from streamblocks.runtime.execution.tracing import Span
from streamblocks.runtime.supervision.hosts import Host

REMOTE_PATIENCE_SECONDS = 30.0
"""A cluster worker that has not started, or has been silent, for this long is given up."""
_STUCK_SECONDS, _STUCK_CALLS = 1.0, 3


class Call(NamedTuple):
    """What keeps a worker from giving its counts."""

    block: str
    seconds: float
    is_finishing: bool


@dataclass(eq=False)
class WorkerHandle:
    """`asked` is since when an answer is owed: at first the greeting, and later the counts."""

    index: int
    blocks: tuple[str, ...]
    host: Host
    reported: set[str] = field(default_factory=set)
    counts: dict[str, Counts] = field(default_factory=dict)
    dropped_before: list[tuple[str, int]] = field(default_factory=list)
    traces: dict[str, tuple[list[Span], list[Span]]] = field(default_factory=dict)
    lost: bool = False
    asked: float | None = field(default_factory=monotonic)
    call: Call | None = None

    @property
    def silent_seconds(self) -> float:
        asked = self.asked
        return 0.0 if asked is None or "done" in self.reported else monotonic() - asked

    def exit_cause(self) -> str | None:
        """Why the worker is gone. A process that is dying drops its socket first; its status says more."""
        remote, waited = self.host.remote, f"{REMOTE_PATIENCE_SECONDS:g} s"
        if (exit_cause := self.host.exit_cause()) or not remote:
            return exit_cause
        if self.lost:
            return f"{remote} was lost"
        if self.silent_seconds < REMOTE_PATIENCE_SECONDS:
            return None
        if "hello" in self.reported:
            return f"{remote} has not answered for {waited}"
        return f"{remote} did not start it within {waited}: it is busy, or cannot reach this machine"

    def stuck_in(self, seconds: float = _STUCK_SECONDS) -> str | None:
        """The block that has been in one call unusually long, or all of them if the worker is frozen."""
        if self.silent_seconds > 2 * seconds:
            return ", ".join(self.blocks)
        if (call := self.call) and (counts := self.counts.get(call.block)):
            usual = counts.busy_ns / 1e9 / (counts.calls or 1)
            return call.block if call.seconds > max(seconds, _STUCK_CALLS * usual) else None
        return None
