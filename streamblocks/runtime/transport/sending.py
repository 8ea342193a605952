"""The sending end of an edge. It never waits for credit: a block is called only while there is room."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

import msgpack
import zmq

from streamblocks.frame import Batch
from streamblocks.runtime.transport import packets
from streamblocks.runtime.transport.limits import BATCH_BYTES, LOSSY_BACKLOG, MAX_BATCH, MAX_WINDOW
from streamblocks.runtime.transport.queues import FrameQueue, detached
from streamblocks.runtime.transport.sockets import waiting_message


class Sender(Protocol):
    def room(self) -> int:
        """How many frames would leave now without waiting."""

    def put(self, batch: Batch, spare: bool) -> None:
        """Take any number of frames, and advance to the last. Only `spare` ones may be kept as they are."""

    def advance(self, mark: int) -> None:
        """The block has dealt with all frames up to this seq."""

    def end(self) -> None: ...


class LocalSender:
    """To a block in the same stage."""

    def __init__(self, queue: FrameQueue, lossy: bool) -> None:
        self._queue, self._lossy = queue, lossy
        queue.byte_capacity = BATCH_BYTES

    def room(self) -> int:
        return LOSSY_BACKLOG if self._lossy else self._queue.space()

    def put(self, batch: Batch, spare: bool) -> None:
        self._queue.put(batch if spare else detached(batch))
        self._queue.mark = batch.seq[-1]
        if self._lossy:
            self._queue.drop_oldest(MAX_BATCH)

    def advance(self, mark: int) -> None:
        self._queue.mark = mark

    def end(self) -> None:
        self._queue.ended = True


@dataclass(slots=True)
class _Writer:
    """One socket to one consumer, and the credit that is left on it."""

    socket: zmq.Socket
    frames: int = 0
    nbytes: int = 0
    window: int = 0


class SocketSender:
    """To a block in another stage. With replicas at the far end, messages go to them in turn.

    socket: where the next message goes
    credit: the frames that it may hold
    """

    def __init__(self, sockets: list[zmq.Socket], lossy: bool, replica: int, replicas: int) -> None:
        self.sockets, self.backlog = sockets, FrameQueue()
        self.credit, self.flushed = 0, False
        self._links = list(map(_Writer, sockets))
        self._turn, self._stride = replica % len(sockets), replicas
        self.socket, self._takes_turns = sockets[self._turn], len(sockets) > 1
        self._lossy, self._packer = lossy, packets.new_packer()
        self._sent_mark = -1

    def room(self) -> int:
        if self._lossy:
            return LOSSY_BACKLOG
        return 0 if self.backlog.frames else self.credit

    def put(self, batch: Batch, spare: bool) -> None:
        backlog = self.backlog
        frames = len(batch.seq)
        if frames <= self.credit and not backlog.frames and (frames == 1 or batch.data.nbytes <= BATCH_BYTES):
            self._send(batch, batch.seq[-1], spare)
            return
        backlog.put(batch if spare else detached(batch))
        self._renew_credit()
        self._flush()
        if self._lossy:
            backlog.drop_oldest(min(max(LOSSY_BACKLOG, self._links[self._turn].window), MAX_WINDOW))

    def advance(self, mark: int) -> None:
        self.backlog.mark = mark
        if mark > self._sent_mark:
            self._flush()

    def end(self) -> None:
        self.backlog.ended = True
        self._flush()

    def accept(self, message: bytes, was_awaited: bool) -> None:
        """Take in credit that `socket` gave."""
        self._renew_credit(message)
        self._flush()

    def _renew_credit(self, message: bytes | None = None) -> None:
        """The socket is read only when half of the credit is spent."""
        link = self._links[self._turn]
        while message or (
            (2 * link.frames <= link.window or link.nbytes <= 0) and (message := waiting_message(link.socket))
        ):
            frames, nbytes, link.window = msgpack.unpackb(message)
            link.frames, link.nbytes, message = link.frames + frames, link.nbytes + nbytes, None
        self.credit = link.frames if link.nbytes > 0 else 0

    def _flush(self) -> None:
        """Send what the credit allows."""
        backlog = self.backlog
        while backlog.frames and self.credit > 0:
            first = backlog.batches[0]
            fitting = BATCH_BYTES * len(first) // (first.data.nbytes or 1)
            batch = backlog.take(max(min(self.credit, fitting, MAX_BATCH), 1))
            self._send(batch, batch.seq[-1])
        if backlog.frames or self.flushed:
            return
        if backlog.ended:
            self.flushed = True
            for socket in self.sockets:
                socket.send(packets.END)
        elif backlog.mark > self._sent_mark and self.credit > 0:
            self._send(None, backlog.mark)

    def _send(self, batch: Batch | None, mark: int, spare: bool = True, ends_turn: bool = True) -> None:
        link, nbytes = self._links[self._turn], 0 if batch is None else batch.data.nbytes
        if batch is None:
            link.socket.send(self._packer.pack((mark, ends_turn, None)))
        elif nbytes < packets.LARGE_BYTES:
            link.socket.send(self._packer.pack((mark, ends_turn, packets.columns(batch))))
        else:
            message = self._packer.pack((mark, ends_turn, packets.columns(batch, with_data=False)))
            packets.send_large(link.socket, message, batch, spare)
        self._sent_mark = mark
        self.credit = link.frames = link.frames - (1 if batch is None else len(batch.seq))
        link.nbytes -= nbytes
        if self._takes_turns and ends_turn:
            self._turn = (self._turn + self._stride) % len(self._links)
            self.socket = self.sockets[self._turn]
        if self._takes_turns or 2 * link.frames <= link.window or link.nbytes <= 0:
            self._renew_credit()


class ReplicaSender(SocketSender):
    """Out of a replica: exactly one turn for each that came in, so that taking turns restores order.

    The k-th turn of an edge goes from replica k % N to replica k % M, and both ends can count to k.
    """

    _answered = 0

    def room(self) -> int:
        return MAX_BATCH

    def put(self, batch: Batch, spare: bool) -> None:
        self.backlog.put(batch if spare else detached(batch))
        self.backlog.mark = batch.seq[-1]

    def answer(self, turns: int) -> None:
        """Send all that the last of so many turns of input led to, unless that is done."""
        backlog = self.backlog
        while self._answered < turns:
            batch = backlog.take(backlog.frames) if backlog.frames else None
            self._send(batch, -1 if backlog.frames else backlog.mark, ends_turn=not backlog.frames)
            self._answered += not backlog.frames

    def _flush(self) -> None:
        if self.backlog.ended:
            if self.backlog.frames:
                raise RuntimeError("a block that runs as replicas cannot give frames from finish")
            super()._flush()
