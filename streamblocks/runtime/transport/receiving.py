"""The receiving end of an edge, which decides how many frames may be in flight on it."""

from __future__ import annotations

from dataclasses import dataclass
from time import monotonic

import msgpack
import zmq

from streamblocks.runtime.transport import packets
from streamblocks.runtime.transport.limits import MAX_EDGE_BYTES, MAX_WINDOW, MIN_WINDOW, QUEUE_SECONDS
from streamblocks.runtime.transport.queues import FrameQueue

_LOW_BYTES = MAX_EDGE_BYTES * 3 // 4


@dataclass(slots=True)
class _Reader:
    """One socket from one producer, and the credit that has not come back through it yet."""

    socket: zmq.Socket
    frames: int = 0
    nbytes: int = 0


class Receiver:
    """Puts messages into a block's queue. From replicas it takes them in turn; `socket` is the next one's.

    The window follows the consumer's speed, so that no edge holds much time. It starts at `rate`'s.
    `owes_credit` says that a quarter of it is spent.
    """

    def __init__(
        self, sockets: list[zmq.Socket], queue: FrameQueue, replica: int, replicas: int, rate: float
    ) -> None:
        self.sockets, self.queue = sockets, queue
        self.turns, self.owes_credit = 0, True
        self._links = list(map(_Reader, sockets))
        self._turn, self._stride = replica % len(sockets), replicas
        self.socket, self._counts_turns = sockets[self._turn], len(sockets) * replicas > 1
        self._window = min(max(round(rate * QUEUE_SECONDS), 2 * MIN_WINDOW), MAX_WINDOW)
        self._low_credit, self._starved = 0, True
        self._period_start, self._granted, self._received_before = monotonic(), 0, 0

    def accept(self, message: bytes, was_awaited: bool) -> None:
        """Take in what `socket` gave. `was_awaited` says that the stage had nothing to do until it came."""
        queue, link = self.queue, self._links[self._turn]
        if message == packets.END:
            queue.ended = True
            return
        self._starved = was_awaited and not queue.frames
        queue.mark, ends_turn, columns = msgpack.unpackb(message)
        if columns:
            batch = packets.from_columns(columns, link.socket)
            queue.put(batch)
            link.frames -= len(batch.seq)
            link.nbytes -= batch.data.nbytes
        else:
            link.frames -= 1
        if link.frames <= self._low_credit or link.nbytes <= _LOW_BYTES:
            self.owes_credit = True
        if self._counts_turns and ends_turn:
            self.turns += 1
            self._turn = (self._turn + self._stride) % len(self._links)
            self.socket = self.sockets[self._turn]

    def grant(self) -> None:
        """Fill the credit up again. What overfills the queue still uses some."""
        queue, self.owes_credit = self.queue, False
        held, held_bytes = max(queue.frames - queue.capacity, 0), max(queue.nbytes - queue.byte_capacity, 0)
        self._resize()
        self._low_credit = self._window * 3 // 4
        for link in self._links:
            frames = max(self._window - held - link.frames, 0)
            nbytes = max(MAX_EDGE_BYTES - held_bytes - link.nbytes, 0)
            if 4 * frames >= self._window or 4 * nbytes >= MAX_EDGE_BYTES:
                link.socket.send(msgpack.packb((frames, nbytes, self._window)))
                link.frames, link.nbytes = link.frames + frames, link.nbytes + nbytes
                self._granted += frames
            self.owes_credit |= link.frames <= self._low_credit or link.nbytes <= _LOW_BYTES

    def _resize(self) -> None:
        now, received = monotonic(), self._granted - sum(link.frames for link in self._links)
        frames = (received - self._received_before) / len(self._links)
        if now - self._period_start < QUEUE_SECONDS or not frames:
            return
        window = round(frames * QUEUE_SECONDS / (now - self._period_start))
        if self._starved:  # no queue stands here, and the window itself may be what holds the rate down
            window = max(window, 2 * self._window if 4 * frames >= self._window else self._window)
        self._window = min(max(window, MIN_WINDOW), MAX_WINDOW)
        self._period_start, self._received_before = now, received
