"""Warnings that a peer can cause, logged at a limited rate."""

import logging
import time

BURST = 20
PER_SECOND = 1.0

_log = logging.getLogger("streamblocks.network")


class Notices:
    def __init__(self, subject: str) -> None:
        self.subject = subject
        self.muted = False
        self._allowance = float(BURST)
        self._last = time.monotonic()
        self._withheld = 0

    def warn(self, text: str) -> None:
        if self.muted:
            return
        now = time.monotonic()
        self._allowance = min(BURST, self._allowance + (now - self._last) * PER_SECOND)
        self._last = now
        if self._allowance < 1:
            self._withheld += 1
            return
        self._allowance -= 1
        withheld = f" ({self._withheld} earlier warnings not shown)" if self._withheld else ""
        self._withheld = 0
        _log.warning("%s: %s%s", self.subject, text, withheld)
