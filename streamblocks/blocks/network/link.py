"""One open ZeroMQ socket to the outside, with its own context, its keys and its connections."""

import contextlib
import os
import socket
import stat
import struct
import threading
import time
from typing import Any

import zmq

from streamblocks.blocks.network.dead_peers import cut_if_dead, keepalive_options
from streamblocks.blocks.network.endpoint import Endpoint
from streamblocks.blocks.network.keys import Keys
from streamblocks.blocks.network.notices import Notices
from streamblocks.errors import InputError

_OPENED = zmq.EVENT_ACCEPTED | zmq.EVENT_CONNECTED
_WATCHED = _OPENED | zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_DISCONNECTED | zmq.EVENT_CONNECT_RETRIED
_REDIAL_SECONDS = _CHECK_SECONDS = 1.0


class SocketLink:
    """Binds or connects at once, and raises InputError if it cannot.

    address:     where the socket is, with the real port in place of `*`
    connections: file descriptors of the open connections
    handshakes:  how many connections have been accepted by both ends
    refused:     whether a peer that this socket connected to has hung up instead
    """

    def __init__(self, endpoint: Endpoint, socket_type: int, options: dict[int, Any]) -> None:
        self.endpoint = endpoint
        self.address = endpoint.address
        self.notices = Notices(endpoint.address)
        self.connections: set[int] = set()
        self.handshakes = 0
        self.refused = False
        self._greeted, self._checked_at = False, 0.0
        self._cut_at: float | None = None
        self._authenticator: Any = None
        self._context = zmq.Context()
        self.socket = self._context.socket(socket_type)
        # Unbounded, because a full event queue would stall ZeroMQ's I/O thread.
        self.events = self._context.socket(zmq.PAIR)
        self.events.rcvhwm = 0
        self.socket.monitor("inproc://events", _WATCHED)
        self.events.connect("inproc://events")
        try:
            self._open({**keepalive_options(), zmq.IPV6: "://[" in endpoint.address, **options})
        except (zmq.ZMQError, OSError) as error:
            self.close()
            cause = os.strerror(error.errno) if error.errno else str(error)
            verb = "bind" if endpoint.bind else "connect to"
            raise InputError(f"cannot {verb} {endpoint.address}: {cause}") from None

    def watch(self) -> None:
        """Take note of peers that came and went."""
        while readable(self.events):
            event, descriptor = struct.unpack("=HI", self.events.recv_multipart()[0])
            self._cut_at = None
            if event & _OPENED:
                self.connections.add(descriptor)
                self._greeted = False
            elif event == zmq.EVENT_HANDSHAKE_SUCCEEDED:
                self.handshakes += 1
                self._greeted = True
            elif event == zmq.EVENT_DISCONNECTED:
                self.connections.discard(descriptor)
                if not self.endpoint.bind:
                    self._cut_at = time.monotonic()
                    if not self._greeted:
                        self.refused = True
                        self.notices.warn(
                            f"the peer hung up: it is not {self.endpoint.pattern}, or the keys differ"
                        )
        if not self.endpoint.ipc_path and (now := time.monotonic()) > self._checked_at + _CHECK_SECONDS:
            self._checked_at = now
            if sum(map(cut_if_dead, self.connections)):
                self.notices.warn("a peer stopped answering, so what was on its way to it is lost")
        # After a protocol error, such as an oversized message, ZeroMQ does not connect again by itself.
        if self._cut_at is not None and time.monotonic() > self._cut_at + _REDIAL_SECONDS:
            self._cut_at = None
            self._redial()

    def close(self, linger_ms: int = 0) -> threading.Thread:
        """Free the endpoint. The thread returned ends when queued messages have left or `linger_ms` is up."""
        self.socket.disable_monitor()
        self.events.close(0)
        self.socket.close(linger_ms)
        if self._authenticator:
            self._authenticator.stop()
        closing = threading.Thread(target=self._context.term, daemon=True)
        closing.start()
        if not linger_ms:
            closing.join()
        return closing

    def _open(self, options: dict[int, Any]) -> None:
        for option, value in options.items():
            self.socket.set(option, value)
        if self.endpoint.keys:
            self._secure(self.endpoint.keys)
        if not self.endpoint.bind:
            self.socket.connect(self.endpoint.for_zmq)
            return
        if self.endpoint.ipc_path:
            _require_free(self.endpoint.ipc_path)
        self.socket.bind(self.endpoint.for_zmq)
        self.address = self.notices.subject = self.socket.get_string(zmq.LAST_ENDPOINT)

    def _redial(self) -> None:
        if self._greeted:
            self.notices.warn("the connection was cut after a message that was oversized or not ZeroMQ's")
        with contextlib.suppress(zmq.ZMQError):  # ZeroMQ may have forgotten the endpoint already.
            self.socket.disconnect(self.endpoint.for_zmq)
        self.socket.connect(self.endpoint.for_zmq)

    def _secure(self, keys: Keys) -> None:
        self.socket.curve_secretkey, self.socket.curve_publickey = keys.secret, keys.public
        if not self.endpoint.bind:
            (self.socket.curve_serverkey,) = keys.peers
            return
        from zmq.auth.thread import ThreadAuthenticator  # Brings in asyncio, which is slow to import.

        self.socket.curve_server = True
        self._authenticator = ThreadAuthenticator(self._context)
        self._authenticator.configure_curve_callback(credentials_provider=_AllowList(keys, self.notices))
        self._authenticator.start()


class _AllowList:
    def __init__(self, keys: Keys, notices: Notices) -> None:
        self._allowed, self._notices = keys.peers, notices

    def callback(self, domain: str, key: bytes) -> bool:
        if key not in self._allowed:
            self._notices.warn(f"refused a client whose public key is not allowed: {key.decode()}")
        return key in self._allowed


def readable(zmq_socket: zmq.Socket) -> bool:
    return bool(int(zmq_socket.get(zmq.EVENTS)) & zmq.POLLIN.value)


def _require_free(path: str) -> None:
    """ZeroMQ would delete whatever is at an ipc path: a file, or another program's socket."""
    if not os.path.lexists(path):
        return
    if not stat.S_ISSOCK(os.stat(path).st_mode):
        raise OSError("a file that is not a socket is there")
    with socket.socket(socket.AF_UNIX) as probe:
        probe.settimeout(1)
        if probe.connect_ex(path) == 0:
            raise OSError("Address already in use")
