"""What drives any block: passes on what it gives while its senders have room, and ends its stream."""

from __future__ import annotations

import contextlib
import random
from array import array
from collections.abc import Iterator, Mapping, Sequence
from time import time_ns
from typing import Any

import numpy as np

from streamblocks.block import Block, Emitted, each_emitted
from streamblocks.frame import Batch, Frame, stack_runs
from streamblocks.runtime.execution.counters import Counts
from streamblocks.runtime.execution.tracing import TraceBuffer
from streamblocks.runtime.planning.plan import StageSpec
from streamblocks.runtime.transport import packets
from streamblocks.runtime.transport.limits import BATCH_BYTES, FLUSH_NS, MAX_BATCH
from streamblocks.runtime.transport.queues import detached
from streamblocks.runtime.transport.sending import Sender

# Blocks that all summed their ages up on the same frame would hold that frame up many times over.
_AGES_KEPT = range(200, 400)

IDLE, WORKED, HAS_MORE = 0, 1, 2
"""What a step tells. A node that has more but did not work is waiting for room."""


class Node:
    """What sources and other blocks share: the output side and the counters.

    mark: the last seq that the block has dealt with
    """

    def __init__(self, name: str, block: Block, spec: StageSpec) -> None:
        self.name, self.block = name, block
        self.counts = Counts()
        self._ages_ns, self._ages_kept = array("d"), random.Random().choice(_AGES_KEPT)
        self.trace = TraceBuffer() if spec.tracing else None
        self.finishing = self.done = False
        self.mark = -1
        self._deadline_ns = float("inf") if spec.deadline is None else spec.deadline * 1e9
        self._routes: dict[str, list[Sender]] = {port.name: [] for port in block.outputs}
        self._senders: list[Sender] = []
        self._marked: list[Sender] = []
        self._first_port = block.outputs[0].name if block.outputs else None
        self._pending: Iterator[Emitted] | None = None

    def step(self) -> int:
        """Do one bounded piece of work, if there is any."""
        raise NotImplementedError

    def attach(self, port: str, sender: Sender, marks: bool) -> None:
        self._routes[port].append(sender)
        self._senders.append(sender)
        if marks:
            self._marked.append(sender)

    def update_counts(self) -> None:
        self._sum_up_ages()
        if not self.done:
            with contextlib.suppress(Exception):  # such as a mean over no frames yet
                self._describe()

    def _count(self, batch: Batch, started_ns: int, done_ns: int) -> None:
        """One call that dealt with these frames, after its output has left."""
        counts, stamps = self.counts, batch.t_ns
        counts.frames += len(batch.seq)
        counts.calls += 1
        counts.first_ns, counts.last_ns = counts.first_ns or started_ns, done_ns
        for stamp in stamps or ():
            if stamp is not None:
                self._ages_ns.append(done_ns - stamp)
        if len(self._ages_ns) > self._ages_kept:
            self._sum_up_ages()
        if self.trace is not None:
            self.trace.called(batch, started_ns, done_ns)

    def _sum_up_ages(self) -> None:
        ages_ns, self._ages_ns = np.frombuffer(self._ages_ns), array("d")
        self.counts.latencies.add(ages_ns[ages_ns >= 0])  # another host's clock may be ahead
        self.counts.late += int(np.count_nonzero(ages_ns > self._deadline_ns))

    def _describe(self) -> None:
        self.counts.setting = str(self.block.setting())
        if not isinstance(summary := self.block.summary(), Mapping):
            raise TypeError(f"summary must return a dict, not {type(summary).__name__}")
        self.counts.summary = dict(summary)
        self.counts.partial_sums = getattr(self.block, "_partial_sums", dict)()

    def _room(self) -> int:
        room = MAX_BATCH
        for sender in self._senders:
            if (free := sender.room()) < room:
                room = free
        return room

    def _by_port(self, emitted: Emitted) -> dict[str, Batch]:
        given: Mapping[Any, Any] = emitted if isinstance(emitted, Mapping) else {self._first_port: emitted}
        batches = {}
        for port, value in given.items():
            if not isinstance(value, Frame | Batch):
                raise TypeError(f"a block must give frames, not {type(value).__name__}")
            if port is None:
                raise TypeError("it has no output port, but gave a frame")
            if port not in self._routes:
                raise TypeError(f"it has no output port {port!r}; its outputs are {', '.join(self._routes)}")
            batch = _copied_unless_huge(value)
            if batch.seq and self._routes[port]:
                packets.require_sendable(batch)
                batches[port] = batch
        return batches

    def _send(self, port: str, batch: Batch, was_yielded: bool) -> None:
        """A copy, as opposed to the block's own array, may be kept by the port's last sender."""
        ours = was_yielded and not packets.is_huge(batch)
        if self.trace is not None:
            self.trace.sent(port, batch.seq)
        senders = self._routes[port]
        for sender in senders:
            sender.put(batch, ours and sender is senders[-1])

    def _advance(self, mark: int) -> None:
        self.mark = mark
        for sender in self._marked:
            sender.advance(mark)

    def _pass_on(self, pending: Iterator[Emitted], room: int, started_ns: int) -> int:
        """Send what a block yields until the senders are full or it is time to. Gives when it stopped."""
        gathered: dict[str, list[Batch]] = {}
        byte_room = BATCH_BYTES
        for emitted in pending:
            for port, batch in self._by_port(emitted).items():
                if batch.t_ns is None:
                    batch.t_ns = self._stamps_for(batch.seq)
                gathered.setdefault(port, []).append(batch)
                room -= len(batch.seq)
                byte_room -= batch.data.nbytes
            if (room <= 0 or byte_room <= 0 or time_ns() - started_ns > FLUSH_NS) and gathered:
                break
        else:
            self._pending = None
        stopped_ns = time_ns()
        for port, batches in gathered.items():
            for batch in stack_runs(batches) if len(batches) > 1 else batches:
                self._send(port, batch, True)
        return stopped_ns

    def _stamps_for(self, seq: list[int]) -> Sequence[int | None]:
        """Times for frames that a block made anew."""
        return [time_ns()] * len(seq)

    def _finish(self) -> int:
        """Pass on what `finish` gives, over as many steps as that takes, and then end the stream."""
        if (room := self._room()) <= 0:
            return HAS_MORE
        if not self.finishing:
            self.finishing = True
            self._pending = iter(each_emitted(self.block.finish(), self.block))
        if self._pending is not None:
            self._pass_on(self._pending, room, time_ns())
        if self._pending is None:
            self._describe()
            self.done = True
            for sender in self._senders:
                sender.end()
        return WORKED | HAS_MORE


def _copied_unless_huge(value: Frame | Batch) -> Batch:
    """A block that yields may reuse its arrays. But huge frames leave before it is resumed."""
    data = np.asarray(value.data)[np.newaxis] if isinstance(value, Frame) else value.data
    is_huge = data.nbytes >= BATCH_BYTES * len(data)
    if is_huge:
        value = value.replace(data=np.empty(0))
    batch = Batch.of(value) if isinstance(value, Frame) else detached(value)
    return batch.replace(data=data) if is_huge else batch
