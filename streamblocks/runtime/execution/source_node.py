"""Drives a source: lets its frames out when they are due and the graph has room."""

from __future__ import annotations

from collections import deque
from collections.abc import Generator, Iterator
from time import monotonic, time_ns
from typing import Any

from streamblocks.block import Emitted, Idle, Source
from streamblocks.frame import Batch
from streamblocks.runtime.execution.node import Node
from streamblocks.runtime.planning.plan import StageSpec
from streamblocks.runtime.transport.limits import MAX_BATCH, MAX_EDGE_BYTES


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
        self._rate: float | None = None
        self._last_due: float | None = None
        self._drawing_seconds = 0.0

    def step(self) -> bool:
        self.wake_at, self.sockets = None, ()
        if self.block.stopping and not self._exhausted:
            self._exhaust()
        if (rate := self.block.rate) != self._rate:
            self._rate = rate
            self._forgive_delay()
        if self._held and self._release():
            return True
        if self._exhausted:
            return not self._held and self._finish()
        if not self._wants_more():
            return False
        self._generate()
        if self._held:
            self._release()
        return self.wake_at is None and not self.sockets and not self._has_waited

    def _wants_more(self) -> bool:
        if self._is_outside and not self._rate:
            # Read on while the graph is full, since only a frame that has been read can be timed.
            held = [batch for item in self._held for batch in item.values()]
            return sum(map(len, held)) < MAX_BATCH and sum(each.data.nbytes for each in held) < MAX_EDGE_BYTES
        if self._held or self._room() <= 0:
            return False
        if self._rate and self._last_due is not None and not self._is_outside:
            # Draw between two frames: after the last has passed through the graph, and in time for the next.
            period = 1 / self._rate
            if (start := self._last_due + min(period / 2, period - 2 * self._drawing_seconds)) > monotonic():
                self.wake_at = start
                return False
        return True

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
            self._forgive_delay()
        if batches := self._by_port(item):
            self._held.append(batches)
        done_ns = time_ns()
        for batch in batches.values() if self._is_outside and not self._rate else ():
            _stamp(batch, [done_ns] * len(batch))
        self.counts.busy_ns += done_ns - started_ns
        self._drawing_seconds = (done_ns - started_ns) / 1e9
        if self.trace is not None:
            self.trace.spent("generate", started_ns)

    def _forgive_delay(self) -> None:
        """No frame is due before the rate was set, or before it came in."""
        if self._rate and self._last_due is not None:
            self._last_due = max(self._last_due, monotonic() - 1 / self._rate)
        else:
            self._last_due = None

    def _release(self) -> bool:
        now, rate = monotonic(), self._rate
        due = now if not rate or self._last_due is None else self._last_due + 1 / rate
        if due > now:
            self.wake_at = due
            return False
        batches, now_ns = self._held[0], time_ns()
        if (count := min(self._room(), max(map(len, batches.values())))) <= 0:
            return False
        if rate:
            count = min(count, int((now - due) * rate) + 1)
            self._last_due = due + (count - 1) / rate
            stamps = [now_ns - int((now - due - index / rate) * 1e9) for index in range(count)]
        else:
            stamps = [now_ns] * count
        for port, batch in list(batches.items()):
            if len(batch.seq) > count:
                self._send(port, _stamp(released := batch[:count], stamps), True)
                batches[port] = batch[count:]
            else:
                self._send(port, _stamp(released := batches.pop(port), stamps), True)
        if not batches:
            self._held.popleft()
        self._advance(released.seq[-1])
        self.counts.note(stamps[0], now_ns, 0, 0, stamps, self._deadline_ns)
        if self.trace is not None:
            self.trace.called(stamps[0], now_ns, released.seq, stamps[0])
        return True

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
