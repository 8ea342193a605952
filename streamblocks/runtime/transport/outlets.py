"""The sending end of an edge. Nothing here blocks: a block is called only while its outlets have room."""

from __future__ import annotations

from typing import Protocol

import msgpack
import zmq

from streamblocks.frame import Batch, copied
from streamblocks.runtime.transport import packets
from streamblocks.runtime.transport.limits import (
    LOCAL_EDGE_BYTES,
    LOSSY_BACKLOG,
    MAX_BATCH,
    MAX_EDGE_BYTES,
    MAX_WINDOW,
)
from streamblocks.runtime.transport.queues import FrameQueue

_NO_WAIT = int(zmq.NOBLOCK)


class Outlet(Protocol):
    def room(self) -> int:
        """How many frames would leave now without waiting."""

    def put(self, batches: list[Batch], mark: int, spare: bool) -> None:
        """Take any number of frames. Unless they are `spare`, they are not touched after this returns."""

    def end(self) -> None: ...


def detached(batch: Batch) -> Batch:
    """A copy that the block which gave `batch` cannot change any more."""
    return Batch(
        batch.kind,
        batch.seq.copy() if type(batch.seq) is list else list(map(int, batch.seq)),
        batch.data.copy(),
        batch.t_ns,
        batch.tags and [copied(tags) if tags else {} for tags in batch.tags],
        dict(batch.metrics),
    )


class LocalOutlet:
    """To a block in the same stage."""

    def __init__(self, queue: FrameQueue, lossy: bool) -> None:
        self._queue, self._lossy = queue, lossy
        queue.byte_capacity = LOCAL_EDGE_BYTES

    def room(self) -> int:
        return LOSSY_BACKLOG if self._lossy else self._queue.space()

    def put(self, batches: list[Batch], mark: int, spare: bool) -> None:
        for batch in batches:
            self._queue.put(batch if spare else detached(batch))
        self._queue.mark = mark
        if self._lossy:
            self._queue.drop_oldest(MAX_BATCH)

    def end(self) -> None:
        self._queue.ended = True


class SendingLink:
    """One socket to one consumer, which grants credit: running totals up to which it may be sent."""

    def __init__(self, socket: zmq.Socket) -> None:
        self.socket = socket
        self.window = self._frames = self._bytes = self._frame_limit = self._byte_limit = 0

    def credit(self) -> int:
        return self._frame_limit - self._frames if self._bytes < self._byte_limit else 0

    def byte_credit(self) -> int:
        return self._byte_limit - self._bytes

    def read_credit(self) -> None:
        message = None
        try:
            while True:
                message = self.socket.recv(_NO_WAIT)
        except zmq.Again:
            if message:
                frames, nbytes, self.window = msgpack.unpackb(message)
                self._frame_limit, self._byte_limit = frames + self.window, nbytes + MAX_EDGE_BYTES

    def send(self, message: bytes, frames: int) -> None:
        self.socket.send(message)
        self.spend(frames or 1, len(message))

    def spend(self, frames: int, nbytes: int) -> None:
        self._frames += frames
        self._bytes += nbytes
        if 2 * self.credit() <= self.window:
            self.read_credit()


class SocketOutlet:
    """To a block in another stage. With replicas at the far end, messages go to them in turn."""

    def __init__(self, links: list[SendingLink], lossy: bool, marks: bool) -> None:
        self.links, self.link = links, links[0]
        self.backlog = FrameQueue()
        self.flushed = False
        self._lossy, self._marks = lossy, marks
        self._packer = packets.new_packer()
        self._turn, self._stride = 0, 1
        self._sent_mark = -1

    @property
    def blocked(self) -> bool:
        """Whether credit from `link` is worth waking for."""
        return not self.flushed and self.link.credit() <= 0

    def room(self) -> int:
        if self._lossy:
            return LOSSY_BACKLOG
        return 0 if self.backlog.frames else self.link.credit()

    def put(self, batches: list[Batch], mark: int, spare: bool) -> None:
        backlog = self.backlog
        backlog.mark = mark
        if len(batches) == 1 and not backlog.frames:
            frames = len(batches[0].seq)
            if frames <= self.link.credit() and batches[0].data.nbytes <= MAX_EDGE_BYTES:
                self._send(batches, frames, mark)
                return
        for batch in batches:
            backlog.put(batch if spare else detached(batch))
        if self._lossy:
            self.link.read_credit()
        self.flush()
        if self._lossy:
            backlog.drop_oldest(min(max(LOSSY_BACKLOG, self.link.window), MAX_WINDOW))

    def end(self) -> None:
        self.backlog.ended = True
        self.flush()

    def flush(self) -> None:
        """Send what the credit allows."""
        backlog = self.backlog
        while backlog.frames and (credit := self.link.credit()) > 0:
            first = backlog.batches[0]
            fitting = self.link.byte_credit() * len(first) // (first.data.nbytes or 1)
            most = max(min(credit, fitting, MAX_BATCH), 1)
            backlog.front(most)
            batch = backlog.take(most)
            self._send([batch], len(batch), batch.seq[-1] if backlog.frames else backlog.mark)
        if backlog.frames:
            return
        if backlog.ended:
            self._send_end()
        elif self._marks and backlog.mark != self._sent_mark and self.link.credit() > 0:
            self._send([], 0, backlog.mark)

    def _send(self, batches: list[Batch], frames: int, mark: int) -> None:
        self.link.send(packets.encode(self._packer, batches, mark), frames)
        self._sent_mark = mark
        if len(self.links) > 1:
            self._turn = (self._turn + self._stride) % len(self.links)
            self.link = self.links[self._turn]

    def _send_end(self) -> None:
        if not self.flushed:
            self.flushed = True
            for link in self.links:
                link.socket.send(packets.END)


class ReplicaOutlet(SocketOutlet):
    """Out of a replica: exactly one message for each that came in, so that taking turns restores order.

    The k-th message of an edge goes from replica k % N to replica k % M, and both ends can count to k.
    """

    def __init__(self, links: list[SendingLink], replica: int, replicas: int) -> None:
        super().__init__(links, lossy=False, marks=False)
        self._turn, self._stride = replica % len(links), replicas
        self.link = links[self._turn]

    def room(self) -> int:
        return MAX_BATCH

    def put(self, batches: list[Batch], mark: int, spare: bool) -> None:
        self.backlog.mark = mark
        for batch in batches:
            self.backlog.put(batch if spare else detached(batch))

    def answer(self) -> None:
        """Send all that the last input message led to."""
        backlog, frames, batches = self.backlog, self.backlog.frames, []
        while backlog.frames:
            backlog.front(frames)
            batches.append(backlog.take(frames))
        self._send(batches, frames, backlog.mark)

    def flush(self) -> None:
        if self.backlog.ended:
            if self.backlog.frames:
                raise RuntimeError("a block that runs as replicas cannot give frames from finish")
            self._send_end()
