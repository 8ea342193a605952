"""The receiving end of an edge, which decides how many frames may be in flight on it."""

from __future__ import annotations

from dataclasses import dataclass
from time import monotonic

import msgpack
import zmq

from streamblocks.runtime.transport import packets
from streamblocks.runtime.transport.limits import MAX_EDGE_BYTES, MAX_WINDOW, MIN_WINDOW, QUEUE_SECONDS
from streamblocks.runtime.transport.queues import FrameQueue


@dataclass(slots=True)
class _Link:
    """One socket from one producer: running totals of what it has sent, and of what it may send."""

    socket: zmq.Socket
    frames: int = 0
    nbytes: int = 0
    frame_limit: int = 0
    byte_limit: int = 0


class Receiver:
    """Puts messages into a block's queue. From replicas it takes them in turn; `socket` is the next one's.

    The window follows the consumer's speed, so that no edge holds much time. It starts at `rate`'s.
    """

    def __init__(
        self, sockets: list[zmq.Socket], queue: FrameQueue, replica: int, replicas: int, rate: float
    ) -> None:
        self.sockets, self.queue = sockets, queue
        self.messages = 0
        self._links = list(map(_Link, sockets))
        self._turn, self._stride = replica % len(sockets), replicas
        self.socket = sockets[self._turn]
        self._window = min(max(round(rate * QUEUE_SECONDS), 2 * MIN_WINDOW), MAX_WINDOW)
        self._starved = True
        self._period_start, self._period_frames = monotonic(), 0

    def accept(self, message: bytes, was_awaited: bool) -> None:
        """Take in what `socket` gave. `was_awaited` says that the stage had nothing to do until it came."""
        queue, link = self.queue, self._links[self._turn]
        if message == packets.END:
            queue.ended = True
            return
        self._starved = was_awaited and not queue.frames
        frames, nbytes = queue.frames, queue.nbytes
        queue.mark, *batches = msgpack.unpackb(message)
        for columns in batches:
            queue.put(packets.from_columns(columns, link.socket))
        link.frames += queue.frames - frames or 1
        link.nbytes += queue.nbytes - nbytes
        self._period_frames += queue.frames - frames or 1
        self.messages += 1
        if len(self._links) > 1:
            self._turn = (self._turn + self._stride) % len(self._links)
            self.socket = self.sockets[self._turn]

    def grant(self) -> None:
        """Give more credit once a quarter of it is free again. What overfills the queue still uses some."""
        queue = self.queue
        held = queue.frames - queue.capacity if queue.frames > queue.capacity else 0
        held_bytes = queue.nbytes - queue.byte_capacity if queue.nbytes > queue.byte_capacity else 0
        for link in self._links:
            byte_limit = link.nbytes - held_bytes + MAX_EDGE_BYTES
            if (
                4 * (link.frames - held + self._window - link.frame_limit) >= self._window
                or 4 * (byte_limit - link.byte_limit) >= MAX_EDGE_BYTES
            ):
                self._resize()
                link.frame_limit, link.byte_limit = link.frames - held + self._window, byte_limit
                link.socket.send(msgpack.packb((link.frame_limit, link.byte_limit, self._window)))

    def _resize(self) -> None:
        now, frames = monotonic(), self._period_frames / len(self._links)
        if now - self._period_start < QUEUE_SECONDS or not frames:
            return
        window = round(frames * QUEUE_SECONDS / (now - self._period_start))
        if self._starved:  # no queue stands here, and the window itself may be what holds the rate down
            window = max(window, 2 * self._window if 4 * frames >= self._window else self._window)
        self._window = min(max(window, MIN_WINDOW), MAX_WINDOW)
        self._period_start, self._period_frames = now, 0
