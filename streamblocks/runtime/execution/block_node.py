"""Drives a block that has inputs: takes the frames that wait, and calls it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from time import time_ns

from streamblocks.block import Block, Emitted, each_emitted
from streamblocks.frame import Batch
from streamblocks.port import require_fitting
from streamblocks.runtime.execution.join import Join
from streamblocks.runtime.execution.node import Node
from streamblocks.runtime.planning.plan import StageSpec
from streamblocks.runtime.transport import packets
from streamblocks.runtime.transport.limits import MAX_BATCH, QUEUE_SECONDS
from streamblocks.runtime.transport.queues import FrameQueue

_CALL_NS = int(QUEUE_SECONDS * 1e9)


class BlockNode(Node):
    """Every frame passes through `step`. A paced one meets cold caches there, so each call in it counts."""

    def __init__(self, name: str, block: Block, spec: StageSpec) -> None:
        super().__init__(name, block, spec)
        self.queues = [FrameQueue() for _ in block.inputs]
        self.lossy = False
        self.last_inputs: list[Batch] = []
        self._join = Join(self.queues) if len(self.queues) > 1 else None
        self._forms: list[tuple[str, tuple[int, ...]]] = []  # the kind and shape last seen on each input
        self._limit = 1
        self._started_ns = self._busy_ns = 0

    def update_counts(self) -> None:
        super().update_counts()
        self.counts.dropped = sum(queue.dropped for queue in self.queues)
        self.counts.unmatched = self._join.unmatched if self._join else 0

    def step(self) -> bool:
        if self._pending is not None:
            return self._finish() if self.finishing else self._resume(self._pending, time_ns())
        queue, join = self.queues[0], self._join
        if not (queue.frames or join):
            return (queue.ended or queue.mark > self.mark) and self._without_input()
        if (room := self._room()) <= 0:
            return False
        wanted = room if room < self._limit else self._limit
        if not join:
            if self.lossy and queue.frames > 1:
                queue.drop_stale(time_ns() - self._deadline_ns)
            queue.capacity = MAX_BATCH if self.lossy else wanted
            batches = [queue.take(wanted)]
        elif not (batches := join.take(wanted)):
            return self._without_input()

        forms = []
        for batch in batches:
            forms.append((batch.kind, batch.data.shape[1:]))
        if forms != self._forms:
            require_fitting(self.block.inputs, forms, batches[0].seq[0])
            self._forms = forms
        self.last_inputs = batches
        self._started_ns = started_ns = time_ns()
        output = self.block.process_batch(*batches)
        done_ns = time_ns()
        if type(output) is Batch and type(output.seq) is list and output.t_ns and self._first_port:
            packets.require_sendable(output)
            self._send(self._first_port, output, False)
        elif output is not None:
            self._pending, self._busy_ns = iter(each_emitted(output, self.block)), 0
            self._resume(self._pending, started_ns)
            return True
        self._conclude(done_ns, done_ns - started_ns)
        return True

    def _resume(self, pending: Iterator[Emitted], started_ns: int) -> bool:
        if (room := self._room()) <= 0:
            return False
        stopped_ns = self._pass_on(pending, room, started_ns)
        self._busy_ns += stopped_ns - started_ns
        if self._pending is None:
            self._conclude(stopped_ns, self._busy_ns)
        return True

    def _conclude(self, done_ns: int, busy_ns: int) -> None:
        """The bookkeeping of a call, once its output has left."""
        batch, queue = self.last_inputs[0], self.queues[0]
        frames, stamps = len(batch.seq), batch.t_ns or [None] * len(batch.seq)
        self._advance(batch.seq[-1])
        self.counts.note(self._started_ns, done_ns, busy_ns, frames + queue.frames, stamps, self._deadline_ns)
        if self.trace is not None:
            self.trace.called(self._started_ns, done_ns, batch.seq, stamps[0])
        # Short calls keep a stop, a new setting and stale frames from waiting on a long batch.
        self._limit = min(_CALL_NS * frames // (busy_ns or 1), 2 * self._limit, MAX_BATCH) or 1

    def _without_input(self) -> bool:
        ended, mark = True, self.queues[0].mark
        for queue in self.queues:
            ended = ended and queue.ended and not queue.frames
            mark = min(mark, queue.mark)
        if ended:
            return self._finish()
        if moved := mark > self.mark:
            self._advance(mark)
        return moved

    def _stamps_for(self, seq: list[int]) -> Sequence[int | None]:
        if not self.last_inputs or not (stamps := self.last_inputs[0].t_ns):
            return super()._stamps_for(seq)
        by_seq = dict(zip(self.last_inputs[0].seq, stamps, strict=True))
        return [by_seq.get(number, stamps[-1]) for number in seq]
