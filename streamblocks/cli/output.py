"""Standard output, which a command shares with the user's code."""

from __future__ import annotations

import contextlib
import json
import math
import os
import sys
from collections.abc import Iterable, Iterator
from typing import Any, TextIO

from streamblocks._text import printable
from streamblocks.formats.statements import Statement


def print_json(values: dict[str, Any]) -> None:
    print(json.dumps(_finite(values), default=str))


def print_statements(statements: Iterable[Statement]) -> None:
    for statement in statements:
        print(printable(str(statement)))


@contextlib.contextmanager
def stdout_to_stderr() -> Iterator[None]:
    """By descriptor too, so that it also holds for what blocks print in their own processes."""
    sys.stdout.flush()
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        with contextlib.redirect_stdout(sys.stderr):
            yield
    finally:
        sys.stdout.flush()
        os.dup2(saved, 1)
        os.close(saved)


class WatchedStream:
    """Stands in for standard output, and notes whether the text `awaited` is written to it."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream
        self.awaited: str | None = None
        self.seen = False

    def write(self, text: str) -> int:
        self.seen |= self.awaited is not None and self.awaited in text
        return self._stream.write(text)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def __reduce__(self) -> tuple[Any, ...]:
        """A block that holds `sys.stdout` gets that of its own process."""
        return getattr, (sys, "stdout")


def _finite(value: Any) -> Any:
    """JSON has no NaN, and only text as keys."""
    if isinstance(value, dict):
        return {str(key): _finite(each) for key, each in value.items()}
    if isinstance(value, list):
        return list(map(_finite, value))
    return None if isinstance(value, float) and not math.isfinite(value) else value
