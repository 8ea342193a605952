"""The sending end of any pattern. It never blocks, and never drops a message without saying so."""

import struct
import sys
from collections import deque
from typing import Any

import zmq

from streamblocks.blocks.network.endpoint import Endpoint
from streamblocks.blocks.network.link import SocketLink, readable

QUEUE_MESSAGES = 1000
QUEUE_BYTES = 32 * 2**20
ANY_AMOUNT = 2**32

# ZeroMQ limits a queue in messages, so the bytes of those above this size are counted here.
_LARGE_BYTES = 2**15


class Outlet(SocketLink):
    """PUSH. Ask `wanted`, then `send`; poll `socket` for `wake_on` when either says no."""

    socket_type = zmq.PUSH
    wake_on = zmq.POLLOUT

    def __init__(self, endpoint: Endpoint, options: dict[int, Any] | None = None) -> None:
        common: dict[int, Any] = {zmq.SNDHWM: QUEUE_MESSAGES, zmq.IMMEDIATE: 1, zmq.MAXMSGSIZE: 2**16}
        super().__init__(endpoint, self.socket_type, {**common, **(options or {})})
        self._large: deque[tuple[zmq.MessageTracker, int]] = deque()
        self._large_bytes = 0

    @property
    def full(self) -> bool:
        while self._large and self._large[0][0].done:
            self._large_bytes -= self._large.popleft()[1]
        return self._large_bytes >= QUEUE_BYTES

    @property
    def obstacle(self) -> str | None:
        """What keeps messages from leaving, unless it is only a slow peer."""
        return None if self.connections else "the graph waits until a reader connects"

    def wanted(self) -> int | None:
        """How many items the next message may hold; None if no message can go now."""
        return None if self.full else ANY_AMOUNT

    def send(self, message: bytes) -> bool:
        return self._send([], message)

    def has_unread_bytes(self) -> bool:
        """Whether the operating system still holds bytes for a peer. Only Linux tells."""
        self.watch()
        return sys.platform == "linux" and any(map(_unread_bytes, self.connections))

    def _send(self, envelope: list[bytes], message: bytes) -> bool:
        try:
            for part in envelope:
                self.socket.send(part, zmq.NOBLOCK | zmq.SNDMORE)
            if len(message) <= _LARGE_BYTES:
                self.socket.send(message, zmq.NOBLOCK)
                return True
            tracker = self.socket.send(zmq.Frame(message, track=True, copy=False), zmq.NOBLOCK, copy=False)
        except zmq.ZMQError as error:
            if error.errno not in (zmq.EAGAIN, zmq.EHOSTUNREACH):
                raise
            return False
        self._large.append((tracker, len(message)))  # type: ignore[arg-type]
        self._large_bytes += len(message)
        return True


class Publisher(Outlet):
    """PUB that sends nothing while nobody listens, nor at first until `subscribers` have subscribed."""

    socket_type = zmq.XPUB
    wake_on = zmq.POLLIN

    def __init__(self, endpoint: Endpoint, key: bytes, subscribers: int) -> None:
        super().__init__(endpoint, {zmq.XPUB_NODROP: 1, zmq.XPUB_VERBOSER: 1})
        self._key = key
        self._needed = subscribers
        self._subscribed = 0

    def wanted(self) -> int | None:
        while readable(self.socket):
            notice = self.socket.recv()
            if notice[:1] in (b"\0", b"\1") and (not self._key or self._key.startswith(notice[1:])):
                self._subscribed = max(0, self._subscribed + (1 if notice[0] else -1))
        if self._subscribed < self._needed:
            return None
        self._needed = 1
        return super().wanted()

    def send(self, message: bytes) -> bool:
        return self._send([self._key] if self._key else [], message)


class Replier(Outlet):
    """REP. ROUTER stands in for it, because it tells when the asker has gone, so the data can be kept."""

    socket_type = zmq.ROUTER
    wake_on = zmq.POLLIN

    def __init__(self, endpoint: Endpoint) -> None:
        super().__init__(endpoint, {zmq.ROUTER_MANDATORY: 1})
        self._asker: list[bytes] = []

    @property
    def obstacle(self) -> str | None:
        if self.connections and not self._asker:
            # A REQ socket never repeats a request, and the one that it sent to an earlier sender is lost.
            return "the peer is connected but not asking: if it has asked an earlier sender, restart it"
        return super().obstacle

    def wanted(self) -> int | None:
        while not self.full and readable(self.socket):
            *self._asker, request = self.socket.recv_multipart()
            # GNU Radio sends a count; srsRAN sends one byte, and takes any amount.
            count: int = struct.unpack_from("<I", request)[0] if len(request) >= 4 else ANY_AMOUNT
            if count:
                return count
            self.send(b"")
        return None

    def send(self, message: bytes) -> bool:
        return self._send(self._asker, message)


def open_outlet(endpoint: Endpoint, *, key: bytes = b"", subscribers: int = 1) -> Outlet:
    if endpoint.pattern == "pub-sub":
        return Publisher(endpoint, key, subscribers)
    return Replier(endpoint) if endpoint.pattern == "req-rep" else Outlet(endpoint)


def _unread_bytes(descriptor: int) -> int:
    import fcntl
    import termios

    try:
        return int.from_bytes(fcntl.ioctl(descriptor, termios.TIOCOUTQ, bytes(4)), sys.byteorder)
    except OSError:
        return 0
