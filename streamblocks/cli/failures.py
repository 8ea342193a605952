"""Turns errors into one line and an exit status."""

from __future__ import annotations

import argparse
import contextlib
import errno
import os
import signal
import sys
from collections.abc import Callable, Iterator
from typing import Any, NoReturn

from streamblocks._text import WarningNotes, log_as_notes, note, own_warnings_to
from streamblocks.errors import BlockError, InputError, StreamblocksError
from streamblocks.runtime.execution.interrupts import is_interrupt

FAILED, BAD_INPUT, INTERRUPTED = 1, 2, 130

_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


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
        _give_up_stdout()
        return FAILED
    except OSError as error:
        if error.filename is None and error.errno not in _NO_ROOM:
            raise
        name = error.filename or "cannot write an output"
        try:
            sys.stdout.flush()
        except OSError:
            name = "cannot write to standard output"
            _give_up_stdout()
        note(f"{name}: {error.strerror}")
        return BAD_INPUT
    except MemoryError as error:
        note(f"out of memory: {error}")
        return FAILED
    except (KeyboardInterrupt, SystemError) as error:
        if not is_interrupt(error):
            raise
        note("interrupted")
        return INTERRUPTED


def _give_up_stdout() -> None:
    """Else Python tries the write again when it exits, and prints the failure."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


@contextlib.contextmanager
def _sigterm_as_ctrl_c() -> Iterator[None]:
    """So that neither leaves a partial file behind."""
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, previous)
