"""What a worker asks of the system's scheduler."""

from __future__ import annotations

import contextlib
import os
import threading
from collections.abc import Callable, Iterator
from pathlib import Path

import psutil

from streamblocks.runtime.planning.plan import Scheduling

_PRIORITY = 10  # above every ordinary process, and below the threads that serve interrupts


@contextlib.contextmanager
def scheduled(wishes: Scheduling, whole_process: bool, warn: Callable[[str], None]) -> Iterator[None]:
    """For this thread, or for all of the process's. A wish that cannot be met gets a warning."""
    own = threading.get_native_id()
    threads = [thread.id for thread in psutil.Process().threads()] if whole_process else [own]
    with contextlib.ExitStack() as undo:
        # Linux lets a sleep run 50 us over by default, which every paced frame would be late by.
        with contextlib.suppress(OSError):
            slack = Path(f"/proc/{own}/timerslack_ns")
            usual = slack.read_text()
            slack.write_text("1")
            undo.callback(slack.write_text, usual)
        # A thread that is woken then waits for a free core, instead of pushing aside the one that woke it.
        with contextlib.suppress(OSError, AttributeError):
            for thread in (
                threads
                if whole_process
                and not os.environ.get("NOBATCH")
                and os.sched_getscheduler(0) == os.SCHED_OTHER
                else ()
            ):
                os.sched_setscheduler(thread, os.SCHED_BATCH, os.sched_param(0))
        try:
            for thread in threads if wishes.cores else ():
                before = os.sched_getaffinity(thread)
                os.sched_setaffinity(thread, wishes.cores)
                if thread == own:
                    undo.callback(os.sched_setaffinity, own, before)
        except (OSError, AttributeError) as error:
            warn(f"running on any core, since this system refuses the cores {list(wishes.cores)}: {error}")
        try:
            for thread in threads if wishes.realtime_priority else ():
                policy = os.sched_getscheduler(thread), os.sched_getparam(thread)
                os.sched_setscheduler(thread, os.SCHED_FIFO, os.sched_param(_PRIORITY))
                if thread == own:
                    undo.callback(os.sched_setscheduler, own, *policy)
        except (OSError, AttributeError):
            warn(
                "running at ordinary priority, since this system refuses real-time priority: "
                f"on Linux it needs `ulimit -r {_PRIORITY}` or CAP_SYS_NICE"
            )
        yield
