"""Drives a block that has inputs: takes the frames that wait, and calls it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from time import time_ns

from streamblocks.block import Block, Emitted, Output, each_emitted
from streamblocks.frame import Batch
from streamblocks.port import require_fitting
from streamblocks.runtime.execution.counters import Counts
from streamblocks.runtime.execution.join import Join
from streamblocks.runtime.execution.node import Node
from streamblocks.runtime.transport import packets
from streamblocks.runtime.transport.inlets import Inlet
from streamblocks.runtime.transport.limits import MAX_BATCH, QUEUE_SECONDS

_CALL_NS = int(QUEUE_SECONDS * 1e9)


class BlockNode(Node):
    """A block with inputs."""

    def __init__(self, name: str, block: Block, deadline_ns: int | None) -> None:
        super().__init__(name, block, deadline_ns)
        self.inlets: list[Inlet] = []
        self.lossy = False
        self.last_inputs: list[Batch] = []
        self._deadline_ns = deadline_ns
        self._join = Join(self.queues) if len(self.queues) > 1 else None
        self.checked: list[tuple[str, tuple[int, ...]]] = []
        """The kind and shape last seen on each input."""
        self._limit = 1
        self._started_ns = self._busy_ns = 0

    def counts(self) -> Counts:
        counts = super().counts()
        counts.unmatched = self._join.unmatched if self._join else 0
        return counts

    def step(self) -> bool:
        if self.done or (room := self._room()) <= 0:
            return False
        if self.finishing:
            self._finish(room)
        elif self._pending is not None:
            self._resume(self._pending, room, time_ns())
        elif batches := self._take(min(room, self._limit)):
            self._call(batches)
        else:
            return self._without_input(room)
        return True

    def is_free(self) -> bool:
        """Whether frames may be given to the block past its queues, because no earlier one is unfinished."""
        unfinished = self._pending is not None or any(queue.frames or queue.ended for queue in self.queues)
        return bool(self.checked) and not unfinished

    def _take(self, wanted: int) -> list[Batch] | None:
        if self._join:
            return self._take_joined(self._join, wanted)
        queue = self.queues[0]
        queue.capacity = MAX_BATCH if self.lossy else wanted
        for inlet in self.inlets:
            inlet.fill()
        if not queue.frames:
            return None
        if queue.frames > 1:
            if self.lossy and self._deadline_ns is not None:
                queue.drop_stale(time_ns() - self._deadline_ns)
            queue.front(wanted)
        return [queue.take(wanted)]

    def _take_joined(self, join: Join, wanted: int) -> list[Batch] | None:
        while True:
            join.size_queues(wanted)
            for inlet in self.inlets:
                inlet.fill()
            if batches := join.take(wanted):
                return batches
            join.size_queues(wanted)
            if not any(inlet.link.arrived and inlet.queue.space() > 0 for inlet in self.inlets):
                return None

    def _without_input(self, room: int) -> bool:
        ended, mark = True, self.queues[0].mark
        for queue in self.queues:
            ended = ended and queue.ended and not queue.frames
            mark = min(mark, queue.mark)
        if ended:
            self._finish(room)
        elif mark > self.mark:
            self.mark = mark
            self._send({})
        else:
            return False
        return True

    def _call(self, batches: list[Batch]) -> None:
        if [(batch.kind, batch.data.shape[1:]) for batch in batches] != self.checked:
            self._check_inputs(batches)
        self.last_inputs, started_ns = batches, time_ns()
        self.pass_on(self.block.process_batch(*batches), started_ns)

    def pass_on(self, output: Output, started_ns: int) -> None:
        """Send what the block gave for `last_inputs`, or as much of it as there is room for."""
        self._started_ns, self._busy_ns = started_ns, 0
        if type(output) is Batch and type(output.seq) is list and output.t_ns and self._first_port:
            done_ns = time_ns()
            self.mark = self.last_inputs[0].seq[-1]
            packets.require_sendable(output)
            self._send({self._first_port: [output]}, copies=False)
            self._account(done_ns, done_ns - started_ns)
        else:
            self._pending = iter(each_emitted(output))
            self._resume(self._pending, self._room(), started_ns)

    def _resume(self, pending: Iterator[Emitted], room: int, started_ns: int) -> None:
        gathered = self._pull(pending, room, started_ns)
        done_ns = time_ns()
        self._busy_ns += done_ns - started_ns
        if self._pending is None:
            self.mark = self.last_inputs[0].seq[-1]
        self._send(gathered)
        if self._pending is None:
            self._account(done_ns, self._busy_ns)

    def _account(self, done_ns: int, busy_ns: int) -> None:
        batch = self.last_inputs[0]
        frames = len(batch.seq)
        queued = frames + self.queues[0].frames
        for inlet in self.inlets:
            if inlet.queue is self.queues[0]:
                queued += inlet.waiting()
        self.recorder.counts.busy_ns += busy_ns
        self.recorder.note(self._started_ns, done_ns, queued, batch.t_ns or [None] * frames)
        # Short calls keep a stop, a new setting and stale frames from waiting on a long batch.
        self._limit = min(max(_CALL_NS * frames // (busy_ns or 1), 1), 2 * self._limit, MAX_BATCH)

    def _stamps_for(self, seq: list[int]) -> Sequence[int | None]:
        if not self.last_inputs or not (stamps := self.last_inputs[0].t_ns):
            return super()._stamps_for(seq)
        by_seq = dict(zip(self.last_inputs[0].seq, stamps, strict=True))
        return [by_seq.get(number, stamps[-1]) for number in seq]

    def _check_inputs(self, batches: list[Batch]) -> None:
        self.checked = [(batch.kind, batch.data.shape[1:]) for batch in batches]
        require_fitting(self.block.inputs, self.checked, batches[0].seq[0])
