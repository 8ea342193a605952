"""The receiving end of an edge, which decides how many frames may be in flight on it."""

from __future__ import annotations

from collections import deque
from time import monotonic

import msgpack
import zmq

from streamblocks.runtime.transport import packets
from streamblocks.runtime.transport.limits import MAX_EDGE_BYTES, MAX_WINDOW, MIN_WINDOW, QUEUE_SECONDS
from streamblocks.runtime.transport.queues import FrameQueue

_NO_WAIT = int(zmq.NOBLOCK)


class ReceivingLink:
    """One socket from one producer. Its window follows the consumer's speed, so no edge holds much time."""

    def __init__(self, socket: zmq.Socket) -> None:
        self.socket = socket
        self.arrived: deque[tuple[packets.Packet | None, int, int]] = deque()
        self.arrived_frames = 0
        self._window = 2 * MIN_WINDOW
        self._frames = self._bytes = self._granted_frames = self._granted_bytes = 0
        self._period_start, self._period_frames = monotonic(), 0

    def accept(self, message: bytes) -> None:
        if message == packets.END:
            self.arrived.append((None, 0, 0))
            return
        packet, frames = packets.decode(message), 0
        for batch in packet[1]:
            frames += len(batch.seq)
        self.arrived.append((packet, frames, len(message)))
        self.arrived_frames += frames

    def read_all(self) -> None:
        try:
            while True:
                self.accept(self.socket.recv(_NO_WAIT))
        except zmq.Again:
            pass

    def admit(self, starved: bool) -> packets.Packet | None:
        """The next packet, or None at the end of the stream."""
        packet, frames, nbytes = self.arrived.popleft()
        self.arrived_frames -= frames
        if packet:
            self.settle(frames, nbytes, starved)
        return packet

    def settle(self, frames: int, nbytes: int, starved: bool) -> None:
        """Count frames as taken, and grant more credit once a good part of the last is used."""
        self._frames += frames or 1
        self._bytes += nbytes
        used_bytes = self._bytes - self._granted_bytes
        if 4 * (self._frames - self._granted_frames) >= self._window or 4 * used_bytes >= MAX_EDGE_BYTES:
            self._resize(starved)
            self.grant()

    def frames_until_grant(self) -> int:
        return -(-self._window // 4) - (self._frames - self._granted_frames)

    def grant(self) -> None:
        self._granted_frames, self._granted_bytes = self._frames, self._bytes
        self.socket.send(msgpack.packb((self._frames, self._bytes, self._window)))

    def _resize(self, starved: bool) -> None:
        now = monotonic()
        if now - self._period_start < QUEUE_SECONDS:
            return
        frames = self._frames - self._period_frames
        window = round(frames * QUEUE_SECONDS / (now - self._period_start))
        if starved:  # no queue stands here, and the window itself may be what holds the rate down
            window = max(window, 2 * self._window if 4 * frames >= self._window else self._window)
        self._window = min(max(window, MIN_WINDOW), MAX_WINDOW)
        self._period_start, self._period_frames = now, self._frames


class Inlet:
    """Moves packets from the links into a block's queue. From replicas it takes them in turn."""

    def __init__(self, links: list[ReceivingLink], queue: FrameQueue, replica: int, replicas: int) -> None:
        self.links, self.queue = links, queue
        self._turn, self._stride = replica % len(links), replicas
        self.link = links[self._turn]
        self._starved = True

    def fill(self) -> None:
        """Admit packets while the queue has space."""
        while self.link.arrived and self.queue.space() > 0:
            self.admit()

    def admit(self) -> bool:
        """Admit the packet that waits at `link`. False if it was the end of the stream."""
        link, queue = self.link, self.queue
        packet = link.admit(self._starved)
        if packet is None:
            queue.ended = True
            link.arrived.clear()
            return False
        queue.mark, batches = packet
        for batch in batches:
            queue.put(batch)
        self._starved = False
        if len(self.links) > 1:
            self._turn = (self._turn + self._stride) % len(self.links)
            self.link = self.links[self._turn]
        return True

    def note_wait(self) -> None:
        """The stage is about to sleep."""
        self._starved = not (self.queue.frames or self.link.arrived)

    def waiting(self) -> int:
        return sum([link.arrived_frames for link in self.links])
