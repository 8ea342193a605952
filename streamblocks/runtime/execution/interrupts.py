"""Ctrl-C and SIGTERM while the user's thread waits for a graph."""

from __future__ import annotations

import contextlib
import signal
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any

_ECHO_SECONDS = 0.03  # wrappers such as `timeout` pass on a signal that the terminal has sent already


@contextlib.contextmanager
def draining_on_interrupt(drain: Callable[[], None]) -> Iterator[None]:
    """The first signal calls `drain`; the second raises KeyboardInterrupt."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    first: float | None = None

    def on_signal(*_: Any) -> None:
        nonlocal first
        if first is None:
            first = time.monotonic()
            drain()
        elif time.monotonic() - first > _ECHO_SECONDS:
            raise KeyboardInterrupt

    previous = {number: signal.signal(number, on_signal) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield
    finally:
        for number, handler in previous.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)


def is_interrupt(error: BaseException | None) -> bool:
    """Ctrl-C during a call into compiled code comes out wrapped in one or more SystemErrors."""
    while isinstance(error, SystemError):
        error = error.__cause__
    return isinstance(error, KeyboardInterrupt)
