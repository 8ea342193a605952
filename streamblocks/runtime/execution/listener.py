"""A worker's second thread: reads the supervisor's messages, even while a block is stuck."""

from __future__ import annotations

import contextlib
import os
import pickle
import queue
import shutil
import signal
import threading
import time
from collections.abc import Callable
from typing import Any

import zmq

from streamblocks.runtime.execution.source_node import SourceStalled
from streamblocks.runtime.execution.stage import Stage
from streamblocks.runtime.transport import control
from streamblocks.runtime.transport.limits import CONNECT_SECONDS, POLL_MILLISECONDS, POLL_SECONDS

_LISTEN_MILLISECONDS = 400  # each look for the supervisor holds the stream up a little
_SOURCE_GRACE_SECONDS = 0.3
_ORPHAN_GRACE_SECONDS = 0.8


class Aborted(BaseException):
    """Unwinds a worker, past any `except Exception` in a block."""


class Listener(threading.Thread):
    """`parent` is the supervisor's process id when the worker has a process to itself."""

    def __init__(
        self, socket: zmq.Socket, contact: control.Contact, parent: int | None, report: Callable[[], None]
    ) -> None:
        super().__init__(name="streamblocks:listener", daemon=True)
        self.stage: Stage | None = None
        self.watched: list[str] = []
        self.interruptible = self.dismissed = False
        self._socket, self._contact, self._parent, self._report = socket, contact, parent, report
        self._commands: queue.SimpleQueue[list[Any]] = queue.SimpleQueue()
        self._stop_time: float | None = None
        self._aborted = False
        if parent:
            signal.signal(signal.SIGUSR1, self._on_interrupt)

    def await_command(self, word: str) -> list[Any]:
        """For the blocks' thread. Raises Aborted if the run is called off first."""
        while True:
            command, *values = self._commands.get()
            if command == word:
                return values
            if word != "exit":
                self._commands.put([command])
                raise Aborted

    def run(self) -> None:
        greeted, deadline = False, time.monotonic() + CONNECT_SECONDS
        while not self.dismissed:
            connected = bool(self._socket.poll(0 if greeted else POLL_MILLISECONDS, zmq.POLLOUT))
            if connected and not greeted:
                self._send_control("hello")
                greeted = True
            if greeted and self._socket.poll(_LISTEN_MILLISECONDS):
                command, *values = control.decode(self._socket.recv())
                self._handle_command(command, values)
                if command == "exit":
                    return
            elif (self._parent and os.getppid() != self._parent) or (
                not connected and (greeted or time.monotonic() > deadline)
            ):
                self._give_up()
                return
            if self._source_is_stalled():
                self._interrupt()

    def _send_control(self, word: str, *values: Any) -> None:
        with contextlib.suppress(zmq.Again):  # the supervisor is gone, as the next look will show
            self._socket.send(control.encode(word, self._contact.index, *values), zmq.NOBLOCK)

    def _handle_command(self, command: str, values: list[Any]) -> None:
        stage = self.stage
        if command == "watch":
            self.watched = values[0]
        elif command == "abort":
            self._abort()
        elif command in ("connect", "go", "exit"):
            self._commands.put([command, *values])
        elif command == "count":
            self._ask_for_counts(stage)
        elif command == "set":
            ticket, block, settings = values
            if stage:
                # Pickled like the blocks themselves: only the supervisor can send on this socket.
                stage.commands.append(lambda: stage.assign(block, pickle.loads(settings)))
            self._send_control("noted", ticket)
        elif stage and command in ("end", "stop"):
            self._stop_time = time.monotonic()
            (stage.end_sources if command == "end" else stage.flag_stop)()

    def _ask_for_counts(self, stage: Stage | None) -> None:
        """If the blocks' thread is too busy to give them, say with what."""
        if not stage or not stage.looked_ns:
            self._send_control("busy", None)
            return
        seconds = (time.monotonic_ns() - stage.looked_ns) / 1e9
        if stage.report or seconds > 2 * POLL_SECONDS:
            self._send_control("busy", (stage.current.name, seconds, stage.current.finishing))
        stage.report = self._report

    def _abort(self) -> None:
        self._aborted = True
        self._commands.put(["abort"])
        if self.stage:
            self.stage.flag_stop()
            self.stage.commands.append(_raise_aborted)
        self._interrupt()

    def _give_up(self) -> None:
        """The supervisor is gone."""
        if self._parent and self._contact.directory:
            shutil.rmtree(self._contact.directory, ignore_errors=True)
        self._abort()
        self._commands.put(["exit"])
        if self._parent:
            time.sleep(_ORPHAN_GRACE_SECONDS)
            os._exit(1)

    def _source_is_stalled(self) -> bool:
        stopped = self._stop_time is not None and time.monotonic() - self._stop_time > _SOURCE_GRACE_SECONDS
        return bool(stopped and self.stage and any(source.generating for source in self.stage.sources))

    def _interrupt(self) -> None:
        """Break the blocks' thread out of a sleep or a blocking read. Only a process of our own allows it."""
        if self._parent and (thread := threading.main_thread().ident):
            signal.pthread_kill(thread, signal.SIGUSR1)

    def _on_interrupt(self, *_: Any) -> None:
        if self._aborted and self.interruptible:
            self.interruptible = False
            raise Aborted
        if self._source_is_stalled():
            raise SourceStalled


def _raise_aborted() -> None:
    raise Aborted
