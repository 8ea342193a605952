"""What all sinks on outside sockets share: waiting for a peer, giving up on a stop, and flushing."""

import time
from collections.abc import Sequence
from typing import Any

import zmq

from streamblocks._checks import whole_number
from streamblocks.block import Sink
from streamblocks.blocks.network.endpoint import Endpoint
from streamblocks.blocks.network.outlet import Outlet, open_outlet

GRACE_SECONDS = 0.5
"""How long a slow peer is still waited for after the graph is asked to stop."""

_POLL_SECONDS = 0.005
_HINT_SECONDS = 5
_QUIET_POLLS = 3
_LAST_LINGER_MS = 100


class SocketSink(Sink):
    def __init__(
        self, endpoints: Sequence[Endpoint], lossy: bool, subscribers: int, key: bytes = b""
    ) -> None:
        self._endpoints = endpoints
        self._lossy = lossy
        self._subscribers = whole_number("subscribers", subscribers)
        self._key = key
        self._addresses = [endpoint.address for endpoint in endpoints]
        self._outlets: list[Outlet] = []
        self._dropped = 0
        self._give_up_at: float | None = None

    def start(self) -> None:
        self._dropped, self._give_up_at = 0, None
        self._waits, self._hinted = 0, set[str]()
        self._obstacle: str | None = None
        for endpoint in self._endpoints:
            self._outlets.append(open_outlet(endpoint, key=self._key, subscribers=self._subscribers))
        self._addresses = [outlet.address for outlet in self._outlets]

    def finish(self) -> None:
        # Lingering is not enough: ZeroMQ drops its last write buffer on closing if the peer is behind.
        quiet = 0
        while quiet < _QUIET_POLLS and self._patient(not self._lossy):
            time.sleep(_POLL_SECONDS)
            quiet = 0 if any(outlet.has_unread_bytes() for outlet in self._outlets) else quiet + 1
        outlets, self._outlets = self._outlets, []
        for outlet in outlets:
            if quiet < _QUIET_POLLS and outlet.has_unread_bytes():
                outlet.notices.warn("closed before the peer had read everything")
        linger_ms = -1 if quiet == _QUIET_POLLS else _LAST_LINGER_MS
        for closing in [outlet.close(linger_ms) for outlet in outlets]:
            closing.join(_LAST_LINGER_MS / 1000)
            while closing.is_alive() and self._patient(not self._lossy):
                closing.join(_POLL_SECONDS)

    def close(self) -> None:
        while self._outlets:
            self._outlets.pop().close()

    def summary(self) -> dict[str, Any]:
        return {"endpoint": ",".join(self._addresses), "dropped": self._dropped}

    def setting(self) -> str:
        return "; ".join(map(str, self._endpoints))

    def _deliver(self, message: bytes, lossy: bool) -> bool:
        """Send one message on the only outlet; False if it was given up."""
        (outlet,) = self._outlets
        while not (outlet.wanted() and outlet.send(message)):
            if not self._wait([outlet], lossy):
                return False
        return True

    def _wait(self, outlets: Sequence[Outlet], lossy: bool) -> bool:
        """Wait a moment for room on one of `outlets`; False if it is time to give up."""
        for outlet in outlets:
            outlet.watch()
        if lossy or not self._patient(True):
            return False
        self._hint_if_stuck(outlets[0])
        if awaited := [(outlet.socket, outlet.wake_on) for outlet in outlets if not outlet.full]:
            zmq.zmq_poll(awaited, int(_POLL_SECONDS * 1000))
        else:
            time.sleep(_POLL_SECONDS)
        return True

    def _hint_if_stuck(self, outlet: Outlet) -> None:
        """Once a run for each cause: waiting is right, but it holds up the whole graph, so say what for."""
        obstacle = outlet.obstacle
        self._waits = self._waits + 1 if obstacle == self._obstacle else 0
        self._obstacle = obstacle
        if obstacle and obstacle not in self._hinted and self._waits * _POLL_SECONDS > _HINT_SECONDS:
            self._hinted.add(obstacle)
            outlet.notices.warn(obstacle)

    def _patient(self, until_stopped: bool) -> bool:
        if self._give_up_at is None and (self.stopping or not until_stopped):
            self._give_up_at = time.monotonic() + GRACE_SECONDS
        return self._give_up_at is None or time.monotonic() < self._give_up_at
