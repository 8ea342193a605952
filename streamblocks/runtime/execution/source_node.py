"""Drives a source: lets its frames out when they are due and the graph has room."""

from __future__ import annotations

from collections.abc import Generator, Iterator
from time import monotonic, time_ns

from streamblocks.block import Emitted, Idle, Source
from streamblocks.frame import Batch
from streamblocks.runtime.execution.node import Node
from streamblocks.runtime.transport.limits import CATCH_UP_SECONDS


class SourceStalled(BaseException):
    """Raised inside `generate` when it does not give way to a stop."""


class SourceNode(Node):
    """`idle` says what to wait for after a step that did nothing."""

    block: Source

    def __init__(self, name: str, block: Source, deadline_ns: int | None, stamp_due_time: bool) -> None:
        super().__init__(name, block, deadline_ns)
        self.idle: Idle | None = None
        self.generating = False
        self._stamp_due_time = stamp_due_time
        self._frames: Iterator[Emitted | Idle] | None = None
        self._held: dict[str, Batch] = {}
        self._live = self._exhausted = False
        self._last_due: float | None = None

    def step(self) -> bool:
        self.idle = None
        if self.done or (room := self._room()) <= 0:
            return False
        # Frames that came from the outside world cannot be made again, so those still go out.
        if self._exhausted or (self.block.stopping and not (self._held and self._live)):
            self._close_generator()
            self._finish(room)
            return True
        if not self._held:
            self._generate()
        return self._release(room) if self._held else self.idle is None

    def next_paced(self) -> tuple[Batch | None, float, float]:
        """The first port's frames that only wait for the clock, when one is due, and the period."""
        rate = self.block.rate
        if not rate or self._last_due is None or self.idle is None or len(self._held) != 1:
            return None, 0.0, 0.0
        return self._held.get(self._first_port or ""), self._last_due + 1 / rate, 1 / rate

    def skip_paced(self, sent: int, last_due: float) -> None:
        """The first `sent` of those frames have left by another way."""
        if sent:
            self._held = {port: batch[sent:] for port, batch in self._held.items() if len(batch) > sent}
            self._last_due = last_due

    def _generate(self) -> None:
        started_ns = time_ns()
        try:
            self.generating = True
            if self._frames is None:
                self._frames = iter(self.block.generate())
            item = next(self._frames)
            self.generating = False
        except (StopIteration, SourceStalled):
            self.generating, self._exhausted = False, True
            return
        if isinstance(item, Idle):
            self.idle, self._live = item, True
        else:
            self._held = self._by_port(item)
            self.recorder.counts.busy_ns += time_ns() - started_ns

    def _release(self, room: int) -> bool:
        count, behind = min(room, max(map(len, self._held.values()))), 0.0
        if rate := self.block.rate:
            count, behind = self._due(rate, count)
            if not count:
                return False
        else:
            self._last_due = None
        released, held = {}, {}
        for port, batch in self._held.items():
            if len(batch.seq) > count:
                batch, held[port] = batch[:count], batch[count:]
            released[port] = batch
            self.mark = batch.seq[-1]
        self._held = held
        now_ns = time_ns()
        stamps = [now_ns] * count
        if rate and self._stamp_due_time:
            # A radio would have sent these on time, so the ones that were held up are already stale.
            stamps = [now_ns - int(max(behind - (i + 1) / rate, 0) * 1e9) for i in range(count)]
        self._send({port: [_stamped(batch, stamps)] for port, batch in released.items()})
        self.recorder.note(stamps[0], now_ns, 0, stamps)
        return True

    def _due(self, rate: float, most: int) -> tuple[int, float]:
        """How many frames are due, and for how many seconds the first has been."""
        now, period = monotonic(), 1 / rate
        due = now if self._last_due is None else max(self._last_due + period, now - CATCH_UP_SECONDS)
        if due > now:
            self.idle = Idle(seconds=due - now)
            return 0, 0.0
        count = min(most, int((now - due) * rate) + 1)
        self._last_due = due + (count - 1) * period
        return count, now - due

    def _close_generator(self) -> None:
        self._exhausted, self._held = True, {}
        if isinstance(self._frames, Generator):
            self._frames.close()


def _stamped(batch: Batch, stamps: list[int]) -> Batch:
    """Frames that came with a time, such as from another host, keep it."""
    if given := batch.t_ns:
        batch.t_ns = [now if t is None else t for t, now in zip(given, stamps, strict=False)]
    else:
        batch.t_ns = stamps[: len(batch.seq)]
    return batch
