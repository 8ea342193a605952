"""Hands readings to the open pages. With none open, nothing is read and no frame is tapped."""

from __future__ import annotations

import json
import threading
import time
from collections.abc import Generator
from typing import Any

from streamblocks.errors import InputError
from streamblocks.monitor.plain import finite, text
from streamblocks.monitor.view import View
from streamblocks.runtime.supervision.supervisor import Supervisor

MAX_PAGES = 5
"""A browser opens six connections to a server, and the controls need one."""

_PERIOD_SECONDS = 0.2
_FAREWELL_SECONDS = 1.0


class Feed:
    """Each page has a thread, and a page that reads slowly holds up only that thread."""

    def __init__(self) -> None:
        self._changed = threading.Condition()
        self._view: View | None = None
        self._pages = 0
        self._latest, self._due = b"", 0.0
        self._closed = False
        self._error: BaseException | None = None

    def show(self, run: Supervisor) -> None:
        self._view = View(run)

    def set(self, block: str, parameter: str, value: Any) -> None:
        if not self._view:
            raise InputError("the flowgraph is not running")
        self._view.controls.set(block, parameter, value)

    def readings(self) -> Generator[bytes, None, None]:
        """One JSON object a period, the last of which says how the command ended."""
        with self._changed:
            self._pages += 1
            crowded = self._pages > MAX_PAGES
        try:
            if crowded:
                yield _encode({"state": "refused", "detail": f"{MAX_PAGES} pages are open already."})
            last = crowded
            reading = None
            while not last:
                reading, last = self._after(reading)
                yield reading
        finally:
            with self._changed:
                self._pages -= 1
                if self._view and not self._pages:
                    self._view.pause()
                self._changed.notify_all()

    def close(self, error: BaseException | None) -> None:
        """Gives the pages a moment to learn of the end, so that they can tell it from a lost connection."""
        with self._changed:
            self._closed, self._error, self._due = True, error, 0.0
            self._changed.notify_all()
            self._changed.wait_for(lambda: not self._pages, _FAREWELL_SECONDS)

    def _after(self, previous: bytes | None) -> tuple[bytes, bool]:
        """All pages share one reading a period."""
        with self._changed:
            while self._latest is previous and (wait := self._due - time.monotonic()) > 0:
                self._changed.wait(wait)
            if (now := time.monotonic()) >= self._due:
                self._latest, self._due = _encode(self._read()), now + _PERIOD_SECONDS
            return self._latest, self._closed

    def _read(self) -> dict[str, Any]:
        try:
            reading = self._view.read() if self._view else {"state": "starting"}
        except Exception as error:  # it calls the user's live properties
            reading = {"state": "unreadable", "detail": _describe(error)}
        if self._closed and reading["state"] != "failed":
            if isinstance(self._error, Exception):
                return reading | {"state": "failed", "detail": _describe(self._error)}
            if isinstance(self._error, SystemExit) and self._error.code:
                return reading | {
                    "state": "failed",
                    "detail": text(f"The file exited with: {self._error.code}"),
                }
            if reading["state"] != "ended":
                return reading | {"state": "ended", "detail": "The command has exited."}
        return reading


def _describe(error: Exception) -> str:
    return text(str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}")


def _encode(reading: dict[str, Any]) -> bytes:
    try:
        return json.dumps(reading, separators=(",", ":"), allow_nan=False).encode()
    except ValueError:  # rare, and looking for NaN first would double the cost of a reading
        return _encode(finite(reading))
