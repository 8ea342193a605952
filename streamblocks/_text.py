"""Text on its way to a terminal."""

import contextlib
import functools
import logging
import sys
import warnings
from collections.abc import Callable, Iterator
from typing import Any

_MOST_REMEMBERED = 1000


def printable(text: str) -> str:
    """`text` on one line, with control characters spelled out so that a terminal does not obey them."""
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


def note(text: str) -> None:
    print(f"streamblocks: {printable(text)}", file=sys.stderr, flush=True)


class _NoteHandler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        note(record.getMessage())


@functools.cache
def log_as_notes() -> None:
    logging.getLogger("streamblocks").addHandler(_NoteHandler())


class WarningNotes:
    """Shows each distinct message once, as one line."""

    def __init__(self) -> None:
        self._shown: set[str] = set()

    def __call__(self, message: str) -> None:
        if message not in self._shown:
            if len(self._shown) < _MOST_REMEMBERED:
                self._shown.add(message)
            note(f"warning: {message}")


@contextlib.contextmanager
def own_warnings_to(show: Callable[[str], None]) -> Iterator[None]:
    """Our warnings are about the user's data, so the line of our code that raised them says nothing."""
    usual = warnings.showwarning

    def divert(message: Warning | str, category: type[Warning], *location: Any, **more: Any) -> None:
        if any(kind.__module__.startswith("streamblocks.") for kind in category.__mro__):
            show(str(message))
        else:
            usual(message, category, *location, **more)

    warnings.showwarning = divert  # type: ignore[assignment]
    try:
        yield
    finally:
        warnings.showwarning = usual
