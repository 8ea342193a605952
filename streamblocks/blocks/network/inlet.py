"""The receiving end of any pattern. It never blocks."""

import contextlib
import struct
from collections.abc import Iterable
from typing import Any

import zmq

from streamblocks.block import Idle
from streamblocks.blocks.network.endpoint import Endpoint
from streamblocks.blocks.network.link import SocketLink
from streamblocks.formats.packing import MAX_MESSAGE_BYTES

QUEUE_MESSAGES = 16
# Over ipc, ZeroMQ discards what it has not read yet if the sender closes while this queue is full.
IPC_QUEUE_MESSAGES = 1000
# Up to here a message is received, so that it can be refused by size; above, ZeroMQ cuts the connection.
CUT_OFF_BYTES = 4 * MAX_MESSAGE_BYTES

# DEALER stands in for REQ, which could never ask again once a request was lost with its peer.
_TYPES = {"push-pull": zmq.PULL, "pub-sub": zmq.SUB, "req-rep": zmq.DEALER}


class Inlet(SocketLink):
    """`key` is what a subscriber subscribes to, and `items` how many a request asks for."""

    def __init__(self, endpoint: Endpoint, *, key: bytes = b"", items: int = 1) -> None:
        options: dict[int, Any] = {
            zmq.RCVHWM: IPC_QUEUE_MESSAGES if endpoint.ipc_path else QUEUE_MESSAGES,
            zmq.MAXMSGSIZE: CUT_OFF_BYTES,
        }
        if endpoint.pattern == "pub-sub":
            options[zmq.SUBSCRIBE] = key
        super().__init__(endpoint, _TYPES[endpoint.pattern], options)
        self._request = [b"", struct.pack("<I", items)] if endpoint.pattern == "req-rep" else None
        self._asked_at_handshake = 0

    @property
    def owes_request(self) -> bool:
        """After each reply, and to each new peer, since a restarted one has forgotten the last request."""
        return self._request is not None and self._asked_at_handshake != self.handshakes

    def receive(self) -> list[memoryview] | None:
        """The parts of the next message, if one is waiting."""
        try:
            parts = [self.socket.recv(zmq.NOBLOCK, copy=False)]
        except zmq.Again:
            return None
        while parts[-1].more:
            parts.append(self.socket.recv(copy=False))
        if self._request:
            del parts[0]
            self._asked_at_handshake = -1
            self._ask()
        return [part.buffer for part in parts]

    def watch(self) -> None:
        super().watch()
        if self.owes_request:
            self._ask()

    def _ask(self) -> None:
        with contextlib.suppress(zmq.Again):
            self.socket.send_multipart(self._request or [], zmq.NOBLOCK)
            self._asked_at_handshake = self.handshakes


def idle(inlets: Iterable[Inlet]) -> Idle:
    """What a source yields when these inlets have nothing."""
    sockets, seconds = [], 0.25
    for inlet in inlets:
        inlet.watch()
        sockets += [inlet.socket, inlet.events]
        if inlet.owes_request:
            seconds = 0.01
    return Idle(tuple(sockets), seconds)
