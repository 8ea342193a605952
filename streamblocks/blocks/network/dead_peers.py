"""Notices a TCP peer that has vanished without closing, which the system alone takes hours to do."""

import contextlib
import socket
import struct
import sys

import zmq

SILENT_SECONDS = 30
# Of Linux's struct tcp_info: unanswered retransmissions and probes, and milliseconds since the last answer.
_TCP_INFO = struct.Struct("=2xBB52xI")


def keepalive_options() -> dict[int, int]:
    """These cover a connection with nothing to send."""
    step = max(SILENT_SECONDS // 3, 1)
    timing = {zmq.TCP_KEEPALIVE_IDLE: step, zmq.TCP_KEEPALIVE_INTVL: step, zmq.TCP_KEEPALIVE_CNT: 2}
    return {zmq.TCP_KEEPALIVE: 1, **timing}  # type: ignore[dict-item]


def cut_if_dead(descriptor: int) -> bool:
    """This covers one whose data go unanswered. A timeout on sends would also cut a peer that only pauses."""
    if sys.platform != "linux":
        return False
    with (
        contextlib.suppress(OSError),
        socket.fromfd(descriptor, socket.AF_INET, socket.SOCK_STREAM) as duplicate,
    ):
        info = duplicate.getsockopt(socket.IPPROTO_TCP, socket.TCP_INFO, _TCP_INFO.size)
        retransmissions, probes, silent_ms = _TCP_INFO.unpack(info)
        if retransmissions + probes > 1 and silent_ms > 1000 * SILENT_SECONDS:
            duplicate.shutdown(socket.SHUT_RDWR)
            return True
    return False
