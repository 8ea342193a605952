"""Text on its way to a terminal."""

import functools
import logging
import sys
import warnings
from typing import Any


def printable(text: str) -> str:
    """`text` on one line, with control characters spelled out so that a terminal does not obey them."""
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


def note(text: str) -> None:
    print(f"streamblocks: {printable(text)}", file=sys.stderr, flush=True)


class _NoteHandler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        note(record.getMessage())


@functools.cache
def shorten_own_warnings() -> None:
    """Our warnings are about the user's data, so the line of our code that raised them says nothing."""
    logging.getLogger("streamblocks").addHandler(_NoteHandler())
    usual = warnings.formatwarning

    def one_line(message: Warning | str, category: type[Warning], *place: Any, **more: Any) -> str:
        if category.__module__.startswith("streamblocks."):
            return f"streamblocks: warning: {printable(str(message))}\n"
        return usual(message, category, *place, **more)

    warnings.formatwarning = one_line  # type: ignore[assignment]
