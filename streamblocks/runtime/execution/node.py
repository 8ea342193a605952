"""What drives any block: passes on what it gives while its outlets have room, and ends its stream."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Mapping, Sequence
from time import time_ns
from typing import Any

from streamblocks.block import Block, Emitted, each_emitted
from streamblocks.frame import Batch, Frame, stack_runs
from streamblocks.runtime.execution.counters import Counts, Recorder
from streamblocks.runtime.transport import packets
from streamblocks.runtime.transport.limits import FLUSH_NS, MAX_BATCH, MAX_EDGE_BYTES
from streamblocks.runtime.transport.outlets import Outlet, detached
from streamblocks.runtime.transport.queues import FrameQueue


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
            with contextlib.suppress(Exception):  # such as a mean over no frames yet
                self._describe(counts)
        return counts

    def _describe(self, counts: Counts) -> None:
        counts.setting = str(self.block.setting())
        if not isinstance(summary := self.block.summary(), Mapping):
            raise TypeError(f"summary must return a dict, not {type(summary).__name__}")
        counts.summary = dict(summary)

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

    def _send(self, gathered: Mapping[str, list[Batch]], copies: bool = True) -> None:
        """`copies` are ours, not the block's, so a port's last outlet may keep them."""
        for port, outlets in self.routes.items():
            batches = gathered.get(port, [])
            if len(batches) > 1:
                batches = stack_runs(batches)
            for outlet in outlets:
                outlet.put(batches, self.mark, copies and outlet is outlets[-1])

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
            self._describe(self.recorder.counts)
            self.done = True
            for outlet in self.outlets:
                outlet.end()
