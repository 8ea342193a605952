"""Drives a source: lets its frames out when they are due and the graph has room."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Generator, Iterator
from time import monotonic, time_ns
from typing import Any

from streamblocks._machine import has_idle_core
from streamblocks.block import Emitted, Idle, Source
from streamblocks.frame import Batch
from streamblocks.runtime.execution.node import HAS_MORE, IDLE, WORKED, Node
from streamblocks.runtime.planning.plan import StageSpec
from streamblocks.runtime.transport import packets
from streamblocks.runtime.transport.limits import MAX_BATCH, MAX_EDGE_BYTES

_LONGEST_HOLD_SECONDS = 0.001
# After a pair has left, the next stages need the core. The draw waits, and still ends before the next pair.
_PERIODS_BEFORE_DRAW = 4 / 3


class SourceStalled(BaseException):
    """Raised inside `generate` when it does not give way to a stop."""


class SourceNode(Node):
    """A frame's time is when it was due, when it came in from outside, or else when there was room for it.

    wake_at, sockets: what to wait for after a step that did nothing
    """

    block: Source

    def __init__(self, name: str, block: Source, spec: StageSpec) -> None:
        super().__init__(name, block, spec)
        self.wake_at: float | None = None
        self.sockets: tuple[Any, ...] = ()
        self.generating = False
        self._frames: Iterator[Emitted | Idle] | None = None
        self._held: deque[dict[str, Batch]] = deque()
        self._is_outside = self._has_waited = self._exhausted = False
        self._longest_hold = min(_LONGEST_HOLD_SECONDS, (spec.deadline or 0) / 3) if spec.is_crowded else 0.0
        self._rate: float | None = None
        self._last_due: float | None = None
        self._next_draw = 0.0

    def step(self) -> int:
        self.wake_at, self.sockets = None, ()
        if self.block.stopping and not self._exhausted:
            self._exhaust()
        if (rate := self.block.rate) != self._rate:
            self._rate = rate
            self._reset_schedule()
        outcome = self._release() if self._held else IDLE
        if outcome & WORKED or (self._held and not self._may_read_ahead()):
            return outcome
        if self._exhausted:
            return self._finish()
        if not self._is_outside and self._room() <= 0:
            return HAS_MORE
        if monotonic() < self._next_draw:
            self.wake_at = self._next_draw
            return IDLE
        self._generate()
        if self._has_waited:
            return outcome
        outcome = self._release() if self._held else HAS_MORE
        return WORKED | HAS_MORE if self._is_outside else WORKED | outcome

    def _may_read_ahead(self) -> bool:
        """Frames from outside are read while the graph is full, since only then can they be timed."""
        if self._rate or self._exhausted or not self._is_outside:
            return False
        held = [batch for batches in self._held for batch in batches.values()]
        if any(map(packets.is_huge, held)):  # the source may reuse its array
            return False
        return sum(map(len, held)) < MAX_BATCH and sum(batch.data.nbytes for batch in held) < MAX_EDGE_BYTES

    def _generate(self) -> None:
        started_ns = time_ns()
        try:
            self.generating = True
            if self._frames is None:
                self._frames = iter(self.block.generate())
            item = next(self._frames)
            self.generating = False
        except (StopIteration, SourceStalled):
            self.generating, self._exhausted, self._has_waited = False, True, False
            return
        if isinstance(item, Idle):
            self._is_outside = self._has_waited = True
            self.sockets = item.sockets
            self.wake_at = None if item.seconds is None else monotonic() + item.seconds
            return
        if self._has_waited:
            self._has_waited = False
            self._reset_schedule()
        if batches := self._by_port(item):
            self._held.append(batches)
        done_ns = time_ns()
        for batch in batches.values() if self._is_outside and not self._rate else ():
            _stamp(batch, [done_ns] * len(batch))
        self.counts.busy_ns += done_ns - started_ns
        if self.trace is not None:
            self.trace.spent("generate", started_ns)

    def _reset_schedule(self) -> None:
        """No frame is due before the rate was set, or before it came in."""
        if self._rate and self._last_due is not None:
            self._last_due = max(self._last_due, monotonic() - 1 / self._rate)
        else:
            self._last_due = None

    def _release(self) -> int:
        now, rate = monotonic(), self._rate
        due = now if not rate or self._last_due is None else self._last_due + 1 / rate
        if due > now:
            self.wake_at = due
            return IDLE
        batches, period = self._held[0], 1 / rate if rate else math.inf
        ready = max(map(len, batches.values()))
        # With no core free a frame would only queue, and two in one message cost hardly more than one.
        may_pair = period <= self._longest_hold and ready > 1 and self._last_due is not None
        if may_pair and now - due < period and not has_idle_core():
            self.wake_at = due + period
            return IDLE
        if (count := min(self._room(), ready)) <= 0:
            return HAS_MORE
        now_ns = time_ns()
        if rate:
            count, due_ns = min(count, int((now - due) * rate) + 1), now_ns - int((now - due) * 1e9)
            self._last_due, period_ns = due + (count - 1) / rate, int(1e9 / rate) or 1
            if may_pair and count > 1 and not self._is_outside:
                self._next_draw = self._last_due + _PERIODS_BEFORE_DRAW * period
            stamps = list(range(due_ns, due_ns + count * period_ns, period_ns))
        else:
            stamps = [now_ns] * count
        for port, batch in list(batches.items()):
            if len(batch.seq) > count:
                self._send(port, _stamp(released := batch[:count], stamps), True)
                batches[port] = batch[count:]
            else:
                self._send(port, _stamp(released := batches.pop(port), stamps), True)
        self._advance(released.seq[-1])
        self._count(released, stamps[0], now_ns)
        if not batches:
            self._held.popleft()
        elif rate:
            self.wake_at = due + count / rate
            return WORKED
        return WORKED | HAS_MORE

    def _exhaust(self) -> None:
        """Frames that came from the outside world cannot be made again, so those still go out."""
        self._exhausted = True
        if not self._is_outside:
            self._held.clear()
        if isinstance(self._frames, Generator):
            self._frames.close()


def _stamp(batch: Batch, stamps: list[int]) -> Batch:
    """Frames that came with a time, such as from another host, keep it."""
    if given := batch.t_ns:
        batch.t_ns = [now if t is None else t for t, now in zip(given, stamps, strict=False)]
    else:
        batch.t_ns = stamps[: len(batch.seq)]
    return batch
