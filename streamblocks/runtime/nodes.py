"""Drives one block: feeds it when its outlets have room, and passes on what it gives."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from time import time_ns
from typing import Any

from streamblocks.block import Block, Emitted, Output, each_emitted
from streamblocks.errors import InputError
from streamblocks.frame import Batch, Frame, stack_runs
from streamblocks.port import Port, fits
from streamblocks.runtime import packets
from streamblocks.runtime.counters import Counts, Recorder
from streamblocks.runtime.inlets import Inlet
from streamblocks.runtime.join import Join
from streamblocks.runtime.limits import FLUSH_NS, MAX_BATCH, MAX_EDGE_BYTES, QUEUE_SECONDS
from streamblocks.runtime.outlets import Outlet, detached
from streamblocks.runtime.queues import FrameQueue

_CALL_NS = int(QUEUE_SECONDS * 1e9)


class Node:
    """What sources and other blocks share: the output side and the counters."""

    def __init__(self, name: str, block: Block, deadline_ns: int | None) -> None:
        self.name, self.block = name, block
        self.queues = [FrameQueue() for _ in block.inputs]
        self.routes: dict[str, list[Outlet]] = {port.name: [] for port in block.outputs}
        self.outlets: list[Outlet] = []
        self.recorder = Recorder(deadline_ns)
        self.done = False
        self.mark = -1
        self._first_port = block.outputs[0].name if block.outputs else None
        self._pending: Iterator[Emitted] | None = None
        self.finishing = False

    def step(self) -> bool:
        """Do one bounded piece of work. False if there was none to do."""
        raise NotImplementedError

    def attach(self, port: str, outlet: Outlet) -> None:
        self.routes[port].append(outlet)
        self.outlets.append(outlet)

    def counts(self) -> Counts:
        counts = self.recorder.fold()
        counts.dropped = sum(queue.dropped for queue in self.queues)
        if not self.done:
            counts.summary = self.block.summary()
        return counts

    def _room(self) -> int:
        room = MAX_BATCH
        for outlet in self.outlets:
            if (free := outlet.room()) < room:
                room = free
        return room

    def _by_port(self, emitted: Emitted) -> dict[str, Batch]:
        """Copies, since a block that yields may reuse its arrays."""
        given: Mapping[Any, Any] = emitted if isinstance(emitted, Mapping) else {self._first_port: emitted}
        batches = {}
        for port, value in given.items():
            if not isinstance(value, Frame | Batch):
                raise TypeError(f"a block must give frames, not {type(value).__name__}")
            if port is None:
                raise TypeError("it has no output port, but gave a frame")
            if port not in self.routes:
                raise TypeError(f"it has no output port {port!r}; its outputs are {', '.join(self.routes)}")
            batch = Batch.of(value) if isinstance(value, Frame) else detached(value)
            if batch.seq and self.routes[port]:
                packets.require_sendable(batch)
                batches[port] = batch
        return batches

    def _send(self, gathered: Mapping[str, list[Batch]]) -> None:
        for port, outlets in self.routes.items():
            batches = gathered.get(port, [])
            if len(batches) > 1:
                batches = stack_runs(batches)
            for outlet in outlets:
                outlet.put(batches, self.mark)

    def _pull(self, pending: Iterator[Emitted], room: int, started_ns: int) -> dict[str, list[Batch]]:
        """Take from a block that yields until the outlets are full or it is time to send."""
        gathered: dict[str, list[Batch]] = {}
        byte_room = MAX_EDGE_BYTES
        for emitted in pending:
            for port, batch in self._by_port(emitted).items():
                if batch.t_ns is None:
                    batch.t_ns = self._stamps_for(batch.seq)
                gathered.setdefault(port, []).append(batch)
                room -= len(batch.seq)
                byte_room -= batch.data.nbytes
            if (room <= 0 or byte_room <= 0 or time_ns() - started_ns > FLUSH_NS) and gathered:
                return gathered
        self._pending = None
        return gathered

    def _stamps_for(self, seq: list[int]) -> Sequence[int | None]:
        """Times for frames that a block made anew."""
        return [time_ns()] * len(seq)

    def _finish(self, room: int) -> None:
        """Pass on what `finish` gives, over as many steps as that takes, and then end the stream."""
        if not self.finishing:
            self.finishing = True
            self._pending = iter(each_emitted(self.block.finish()))
        if self._pending is not None:
            self._send(self._pull(self._pending, room, time_ns()))
        if self._pending is None:
            self.counts()
            self.done = True
            for outlet in self.outlets:
                outlet.end()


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
        self._started_ns = self._busy_ns = self._queued = 0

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
        if type(output) is Batch and output.t_ns and self._first_port:
            done_ns = time_ns()
            self.mark = self.last_inputs[0].seq[-1]
            packets.require_sendable(output)
            self._send({self._first_port: [output]})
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
        self._limit = min(_CALL_NS * frames // (busy_ns or 1) or 1, 2 * self._limit)
        self._limit = min(max(self._limit, 1), MAX_BATCH)

    def _stamps_for(self, seq: list[int]) -> Sequence[int | None]:
        if not self.last_inputs or not (stamps := self.last_inputs[0].t_ns):
            return super()._stamps_for(seq)
        by_seq = dict(zip(self.last_inputs[0].seq, stamps, strict=True))
        return [by_seq.get(number, stamps[-1]) for number in seq]

    def _check_inputs(self, batches: list[Batch]) -> None:
        self.checked = [(batch.kind, batch.data.shape[1:]) for batch in batches]
        for port, (kind, shape) in zip(self.block.inputs, self.checked, strict=True):
            if not fits(given := Port(port.name, kind, shape), port, {}):
                raise InputError(f"port {port.name!r} takes {port}, but frame {batches[0].seq[0]} is {given}")
