"""Turns errors into one line and an exit status."""

from __future__ import annotations

import argparse
import contextlib
import os
import signal
import sys
from collections.abc import Callable, Iterator
from typing import Any, NoReturn

from streamblocks._text import WarningNotes, log_as_notes, note, own_warnings_to
from streamblocks.errors import BlockError, InputError, StreamblocksError
from streamblocks.runtime.execution.interrupts import is_interrupt

FAILED, BAD_INPUT, INTERRUPTED = 1, 2, 130


class Parser(argparse.ArgumentParser):
    """Takes no abbreviations, which a later option could make ambiguous, and fails in one line."""

    def __init__(self, **settings: Any) -> None:
        super().__init__(allow_abbrev=False, formatter_class=argparse.RawDescriptionHelpFormatter, **settings)

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see {self.prog} --help)")


def exit_status(command: Callable[[], int]) -> int:
    log_as_notes()
    try:
        with _sigterm_as_ctrl_c(), own_warnings_to(WarningNotes()):
            status = command()
        sys.stdout.flush()
        return status
    except InputError as error:
        note(str(error))
        return BAD_INPUT
    except StreamblocksError as error:
        if isinstance(error, BlockError):
            print(error.traceback, end="", file=sys.stderr)
        note(str(error))
        return FAILED
    except BrokenPipeError:  # as in `streamblocks blocks | head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return FAILED
    except OSError as error:
        if error.filename is None:
            raise
        note(f"{error.filename}: {error.strerror}")
        return BAD_INPUT
    except MemoryError as error:
        note(f"out of memory: {error}")
        return FAILED
    except (KeyboardInterrupt, SystemError) as error:
        if not is_interrupt(error):
            raise
        note("interrupted")
        return INTERRUPTED


@contextlib.contextmanager
def _sigterm_as_ctrl_c() -> Iterator[None]:
    """So that neither leaves a partial file behind."""
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, previous)
