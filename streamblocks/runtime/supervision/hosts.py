"""Where a worker lives: in a process of its own, or in a thread of this one."""

from __future__ import annotations

import contextlib
import os
import pickle
import signal
import subprocess
import sys
import threading
from typing import Protocol

from streamblocks.runtime.execution.worker import Worker
from streamblocks.runtime.planning.plan import StageSpec
from streamblocks.runtime.transport.control import Contact

_ENTRY = (
    "import sys; sys.path[:] = sys.argv[2:]; from streamblocks.runtime.execution.child import main; main()"
)
_ONE_THREAD = dict.fromkeys(
    ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
# Left alone, glibc gives the memory of every batch back to the kernel and faults it in again for the next.
_KEEP_FREED_MEMORY = {"MALLOC_MMAP_THRESHOLD_": str(2**24), "MALLOC_TRIM_THRESHOLD_": str(2**26)}


class Host(Protocol):
    pid: int | None
    remote: str | None
    """The name of a host on another machine."""

    def exit_cause(self) -> str | None:
        """Why the worker is gone; None while it lives."""

    def reap(self, seconds: float) -> None:
        """Wait this long for the worker to leave, then remove it if that is possible."""


class ProcessHost:
    """A fresh interpreter: it inherits no ZeroMQ context and does not run the user's script again."""

    remote: str | None = None

    def __init__(self, contact: Contact, label: str, spec: bytes) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-c", _ENTRY, f"streamblocks:{label[:80]!a}", *map(str, sys.path)],
            stdin=subprocess.PIPE,
            env={**_KEEP_FREED_MEMORY, **os.environ, **_ONE_THREAD},
            start_new_session=True,  # Ctrl-C in the terminal must reach the supervisor alone
        )
        self.pid: int | None = self._process.pid
        work = pickle.dumps((contact, os.getpid(), list(sys.argv), spec))
        threading.Thread(target=self._hand_over, args=(work,), daemon=True).start()

    def _hand_over(self, work: bytes) -> None:
        if pipe := self._process.stdin:
            with contextlib.suppress(BrokenPipeError), pipe:
                pipe.write(work)

    def exit_cause(self) -> str | None:
        status = self._process.poll()
        if status is None:
            return None
        if status >= 0:
            return f"its process exited with status {status}"
        with contextlib.suppress(ValueError):
            return f"its process was killed by {signal.Signals(-status).name}"
        return f"its process was killed by signal {-status}"

    def reap(self, seconds: float) -> None:
        try:
            self._process.wait(seconds)
        except subprocess.TimeoutExpired:
            self._process.kill()
            self._process.wait()


class ThreadHost:
    """Runs the user's own block objects. `serve` is called by a new thread or by the user's."""

    remote: str | None = None

    def __init__(self, contact: Contact, spec: StageSpec) -> None:
        self.pid: int | None = os.getpid()
        self.worker = Worker(contact)
        self._spec = spec
        self._left = threading.Event()

    def serve(self) -> None:
        try:
            self.worker.run(lambda: self._spec)
        finally:
            self._left.set()

    def exit_cause(self) -> str | None:
        return "its thread ended" if self._left.is_set() else None

    def reap(self, seconds: float) -> None:
        self._left.wait(seconds)
