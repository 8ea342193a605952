"""Drives a block that has inputs: takes the frames that wait, and calls it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from time import time_ns

from streamblocks.block import Block, Emitted, each_emitted
from streamblocks.frame import Batch
from streamblocks.port import require_fitting
from streamblocks.runtime.execution.join import Join
from streamblocks.runtime.execution.node import HAS_MORE, IDLE, WORKED, Node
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
        self._limit = 2  # frames in a call
        self._known_room = 0
        self._sendable: tuple[object, ...] = ()  # the shape and type last seen on the first output
        self._started_ns = self._busy_ns = 0

    def update_counts(self) -> None:
        super().update_counts()
        self.counts.dropped = sum(queue.dropped for queue in self.queues)
        self.counts.unmatched = self._join.unmatched if self._join else 0

    def step(self) -> int:
        queue, join = self.queues[0], self._join
        if self._pending is not None:
            return self._finish() if self.finishing else self._resume(self._pending, time_ns())
        waiting = join.align() if join else queue.frames
        if not waiting:
            if queue.capacity < self._limit:  # there was little room at the last call, and may be more now
                queue.capacity = max(min(self._room(), self._limit), queue.capacity)
            return self._without_input() if queue.ended or queue.mark > self.mark else IDLE
        if self._known_room <= waiting:  # room only grows while nothing is sent
            self._known_room = self._room()
            if self._known_room <= 0:
                return HAS_MORE
        wanted = self._known_room if self._known_room < self._limit else self._limit
        if join:
            batches = join.take(waiting, wanted)
        else:
            if self.lossy and waiting > 1:
                queue.drop_stale(time_ns() - self._deadline_ns)
            queue.capacity = MAX_BATCH if self.lossy else wanted
            batches = [queue.take(wanted)]
        forms = []
        for batch in batches:
            forms.append((batch.kind, batch.data.shape[1:]))
        seq = batches[0].seq
        if forms != self._forms:
            require_fitting(self.block.inputs, forms, seq[0])
            self._forms = forms

        self.last_inputs = batches
        self._started_ns = started_ns = time_ns()
        output = self.block.process_batch(*batches)
        done_ns = time_ns()
        if type(output) is Batch and output.seq is seq and output.t_ns and self._first_port:
            if (form := (len(seq), output.data.shape, output.data.dtype)) != self._sendable:
                packets.require_sendable(output)
                self._sendable = form
            self._send(self._first_port, output, False)
            self._known_room -= len(seq)
        elif output is not None:
            self._pending, self._busy_ns = iter(each_emitted(output, self.block)), 0
            return self._resume(self._pending, started_ns) | WORKED
        return self._count_call(done_ns, done_ns - started_ns)

    def _resume(self, pending: Iterator[Emitted], started_ns: int) -> int:
        """Pass on what a block makes frame by frame."""
        self._known_room = 0
        if (room := self._room()) <= 0:
            return HAS_MORE
        stopped_ns = self._pass_on(pending, room, started_ns)
        self._busy_ns += stopped_ns - started_ns
        return self._count_call(stopped_ns, self._busy_ns) if self._pending is None else WORKED | HAS_MORE

    def _count_call(self, done_ns: int, busy_ns: int) -> int:
        """The bookkeeping of a call, once its output has left."""
        batch, counts = self.last_inputs[0], self.counts
        frames = len(batch.seq)
        self._advance(batch.seq[-1])
        self._count(batch, self._started_ns, done_ns)
        counts.busy_ns += busy_ns
        counts.queued += (queued := frames + self.queues[0].frames)
        if queued > counts.queue_max:
            counts.queue_max = queued
        # Short calls keep a stop, a new setting and stale frames from waiting on a long batch.
        if queued > 1 or busy_ns * self._limit > _CALL_NS:
            self._limit = min(_CALL_NS * frames // (busy_ns or 1), 2 * self._limit, MAX_BATCH) or 1
        for queue in self.queues:
            if queue.frames or queue.ended or queue.mark > self.mark:
                return WORKED | HAS_MORE
        return WORKED

    def _without_input(self) -> int:
        if all(queue.ended and not queue.frames for queue in self.queues):
            return self._finish()
        if (mark := min(queue.mark for queue in self.queues)) <= self.mark:
            return IDLE
        self._advance(mark)
        self._known_room = 0
        return WORKED

    def _stamps_for(self, seq: list[int]) -> Sequence[int | None]:
        if not self.last_inputs or not (stamps := self.last_inputs[0].t_ns):
            return super()._stamps_for(seq)
        by_seq = dict(zip(self.last_inputs[0].seq, stamps, strict=True))
        return [by_seq.get(number, stamps[-1]) for number in seq]
