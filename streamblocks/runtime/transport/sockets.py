"""The runtime's own sockets, and the private directory in which they meet."""

from __future__ import annotations

import os
import select
import tempfile
import time
from typing import Any, TypeVar

import zmq

Keys = tuple[bytes, bytes]
"""A CURVE pair made for one run. Only that run's workers get either half, so it is a shared secret."""

_Owner = TypeVar("_Owner")

_LONGEST_DIRECTORY = 70  # an ipc path has about 100 bytes
_NO_WAIT, _READABLE = int(zmq.NOBLOCK), int(zmq.POLLIN)


def open_socket(
    context: zmq.Context, kind: int, keys: Keys | None = None, server: bool = False
) -> zmq.Socket:
    socket = context.socket(kind)
    # Credit bounds the queues. ZeroMQ's own limit would only make a send block.
    socket.sndhwm = socket.rcvhwm = socket.linger = 0
    socket.reconnect_ivl = 5
    if keys:
        socket.curve_publickey, socket.curve_secretkey = keys
        if server:
            socket.curve_server = True
        else:
            socket.curve_serverkey = keys[0]
    return socket


def bind(socket: zmq.Socket, address: str) -> str:
    """Returns the endpoint, with its port filled in."""
    socket.ipv6 = "://[" in address
    socket.bind(address)
    return socket.getsockopt_string(zmq.LAST_ENDPOINT)


def connect(socket: zmq.Socket, endpoint: str) -> None:
    socket.ipv6 = "://[" in endpoint
    socket.connect(endpoint)


def waiting_message(socket: zmq.Socket) -> bytes | None:
    try:
        return socket.recv(_NO_WAIT)
    except zmq.Again:
        return None


def may_be_readable(
    owners: dict[zmq.Socket, _Owner], others: tuple[Any, ...], seconds: float
) -> list[_Owner]:
    """Wait for a message on any socket. Gives the owners of those that are worth a try."""
    watched, milliseconds = dict.fromkeys((*owners, *others), _READABLE), int(seconds * 1000)
    ready: Any = dict(zmq.zmq_poll(list(watched.items()), milliseconds)) if watched else ()
    if not ready and seconds and not (watched and milliseconds):  # ZeroMQ cannot wait for under a millisecond
        try:
            ready = select.select(list(watched), (), (), seconds)[0]
        except ValueError:  # select takes no descriptor above 1023
            time.sleep(seconds)
    return [owners[socket] for socket in ready if socket in owners] if ready else []


def private_directory() -> str | None:
    """A new directory for ipc sockets that only this user can enter; None where ipc cannot be used."""
    if zmq.has("ipc"):
        for parent in (tempfile.gettempdir(), "/tmp", "/dev/shm"):
            if len(os.fsencode(parent)) <= _LONGEST_DIRECTORY and parent.isascii():
                try:
                    return tempfile.mkdtemp(prefix="streamblocks-", dir=parent)
                except OSError:
                    continue
    return None


def local_address(directory: str | None, name: str) -> str:
    return f"ipc://{directory}/{name}" if directory else "tcp://127.0.0.1:*"
