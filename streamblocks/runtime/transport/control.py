"""What the supervisor and its workers say to each other: msgpack lists that start with a word.

Worker:      hello, bound, ready, counts, noted, warning, end, busy, done, failed
Supervisor:  connect, go, count, watch, set, end, stop, abort, exit
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import msgpack
import numpy as np

from streamblocks.runtime.transport.sockets import Keys


@dataclass(frozen=True)
class Contact:
    """How one worker reaches its supervisor."""

    index: int
    endpoint: str
    keys: Keys | None
    secured: bool
    directory: str | None


def encode(*words: Any) -> bytes:
    return msgpack.packb(words, default=_plain, unicode_errors="backslashreplace")


def decode(message: bytes) -> list[Any]:
    return msgpack.unpackb(message, strict_map_key=False)


def _plain(value: Any) -> Any:
    """A summary may hold anything, and losing a whole run's report over one value would be worse."""
    if isinstance(value, np.generic | np.ndarray) and value.dtype.kind in "biuf" and value.itemsize <= 8:
        return value.tolist()
    return str(value)
