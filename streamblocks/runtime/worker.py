"""One worker's life, in a process, a thread or a cluster task: connect, start, run, report."""

from __future__ import annotations

import contextlib
import gc
import os
import queue
import shutil
import signal
import threading
import time
import traceback
from collections.abc import Callable
from typing import Any

import zmq

from streamblocks.errors import FormatError, InputError
from streamblocks.frame import Batch
from streamblocks.runtime import control, packets
from streamblocks.runtime.limits import POLL_MILLISECONDS
from streamblocks.runtime.nodes import BlockNode
from streamblocks.runtime.plan import StageSpec
from streamblocks.runtime.sockets import bind, open_socket
from streamblocks.runtime.sources import SourceStalled
from streamblocks.runtime.stage import Stage

_CONNECT_SECONDS = 30
_LISTEN_MILLISECONDS = 400  # each look for the supervisor holds the stream up a little
_SOURCE_GRACE_SECONDS = 0.3
_ORPHAN_GRACE_SECONDS = 0.8


class Aborted(BaseException):
    """Unwinds a worker, past any `except Exception` in a block."""


class Worker:
    """The calling thread runs the blocks. A second one listens, so a stuck block cannot make it deaf.

    `parent` is the supervisor's process id when the worker has a process to itself.
    """

    def __init__(self, contact: control.Contact, parent: int | None = None) -> None:
        self.error: BaseException | None = None
        self._contact, self._parent = contact, parent
        self._context = zmq.Context()
        self._sockets: list[zmq.Socket] = []
        self._orders: queue.SimpleQueue[list[Any]] = queue.SimpleQueue()
        self._stage: Stage | None = None
        self._counts = b""
        self._watched: list[str] = []
        self._stop_time: float | None = None
        self._aborted = self._interruptible = self._finished = False

    def run(self, load: Callable[[], StageSpec]) -> None:
        self._uplink = self._connect_control(None)
        commands = self._connect_control(b"%d" % self._contact.index)
        listener = threading.Thread(target=self._listen, args=(commands,), daemon=True)
        if self._parent:
            signal.signal(signal.SIGUSR1, self._on_interrupt)
        listener.start()
        try:
            with contextlib.suppress(Aborted, zmq.Again):
                self._work(load)
                self._await("exit")  # peers may still be reading from this worker's sockets
        finally:
            self._finished = True
            if not self._parent:
                listener.join()
                for socket in self._sockets:
                    socket.close()
                self._context.term()

    def _work(self, load: Callable[[], StageSpec]) -> None:
        try:
            try:
                self._interruptible = True
                stage = self._stage = self._prepare(load())
                stage.start_blocks()
                stage.shake_hands()
                if self._parent:
                    gc.freeze()  # walking all that the imports made would pause the stream for milliseconds
                self._count()
                self._say("ready", self._counts)
                self._await("go")
                stage.run()
            except Aborted:
                self._interruptible = False
                self._close_quietly()
            self._interruptible = False
            self._count()
            results = {name: node.block._results() for name, node in self._nodes().items()}
            self._say("done", self._counts, results)
        except KeyboardInterrupt:
            self._close_quietly()
            raise
        except BaseException as error:
            self._interruptible, self.error = False, error
            cause = str(error) if isinstance(error, InputError) else _describe(error)
            block = self._stage.current if self._stage else None
            self._say("failed", block, cause, traceback.format_exc(), isinstance(error, InputError))
            self._close_quietly()
            self._say("done", b"", {})

    def _prepare(self, spec: StageSpec) -> Stage:
        ends = [end for _, links in spec.edges for end in links]
        sockets = {
            end.name: self._open(self._contact.keys if end.secured else None, server=bool(end.bind))
            for end in ends
        }
        self._say("bound", {end.name: bind(sockets[end.name], end.bind) for end in ends if end.bind})
        (endpoints,) = self._await("connect")
        for end in ends:
            if not end.bind:
                sockets[end.name].connect(endpoints[end.name])
        return Stage(spec, sockets, lambda: self._say("end"))

    def _close_quietly(self) -> None:
        """The first error is the one to report."""
        if self._stage:
            with contextlib.suppress(Exception):
                self._stage.close_blocks()

    def _nodes(self) -> dict[str, Any]:
        return self._stage.nodes if self._stage else {}

    def _count(self) -> None:
        """Runs between frames, since it calls the blocks' `summary`."""
        if stage := self._stage:
            counts = {name: each.to_plain() for name, each in stage.counts().items()}
            samples = {
                name: [_last_frame(batch) for batch in node.last_inputs]
                for name, node in stage.nodes.items()
                if name in self._watched and isinstance(node, BlockNode)
            }
            self._counts = control.encode(counts, stage.dropped_before(), samples)

    def _report_counts(self) -> None:
        self._count()
        self._say("counts", self._counts)

    def _open(self, keys: Any, server: bool = False) -> zmq.Socket:
        self._sockets.append(open_socket(self._context, zmq.DEALER, keys, server))
        return self._sockets[-1]

    def _connect_control(self, identity: bytes | None) -> zmq.Socket:
        socket = self._open(self._contact.keys if self._contact.secured else None)
        if identity:
            socket.identity = identity
            socket.immediate = True  # makes it writable only while the supervisor is there
        socket.sndtimeo = _CONNECT_SECONDS * 1000
        socket.connect(self._contact.endpoint)
        return socket

    def _say(self, word: str, *values: Any) -> None:
        self._uplink.send(control.encode(word, self._contact.index, *values))

    def _await(self, word: str) -> list[Any]:
        while True:
            order, *values = self._orders.get()
            if order == word:
                return values
            if order == "exit" or word != "exit":
                self._orders.put([order])
                raise Aborted

    def _listen(self, socket: zmq.Socket) -> None:
        greeted, deadline = False, time.monotonic() + _CONNECT_SECONDS
        while not self._finished:
            connected = bool(socket.poll(0 if greeted else POLL_MILLISECONDS, zmq.POLLOUT))
            if connected and not greeted:
                socket.send(control.encode("hello", self._contact.index))
                greeted = True
            if greeted and socket.poll(_LISTEN_MILLISECONDS):
                order, *values = control.decode(socket.recv())
                self._obey(socket, order, values)
                if order == "exit":
                    return
            elif (self._parent and os.getppid() != self._parent) or (
                not connected and (greeted or time.monotonic() > deadline)
            ):
                self._give_up()
                return
            self._unstick_source()

    def _obey(self, socket: zmq.Socket, order: str, values: list[Any]) -> None:
        stage = self._stage
        if order == "count":
            if stage and self._report_counts not in list(stage.chores):
                stage.chores.append(self._report_counts)
            elif stage and stage.nodes[stage.current].finishing:
                socket.send(control.encode("finishing", self._contact.index))
        elif order == "watch":
            self._watched = values[0]
        elif order == "set" and stage:
            ticket, block, settings = values
            stage.chores.append(lambda: _assign(stage, block, settings))
            socket.send(control.encode("noted", self._contact.index, ticket))
        elif order == "stop":
            self._stop_time = time.monotonic()
            self._flag_stop()
        elif order == "end" and stage:
            self._stop_time = time.monotonic()
            stage.end_sources()
        elif order == "abort":
            self._abort()
        else:
            self._orders.put([order, *values])

    def _flag_stop(self) -> None:
        for node in self._nodes().values():
            node.block.stopping = True

    def _abort(self) -> None:
        self._aborted = True
        self._flag_stop()
        self._orders.put(["abort"])
        if self._stage:
            self._stage.chores.append(_raise_aborted)
        self._interrupt()

    def _give_up(self) -> None:
        """The supervisor is gone."""
        self._abort()
        self._orders.put(["exit"])
        if self._parent:
            if self._contact.directory:
                shutil.rmtree(self._contact.directory, ignore_errors=True)
            time.sleep(_ORPHAN_GRACE_SECONDS)
            os._exit(1)

    def _unstick_source(self) -> None:
        stopped = self._stop_time is not None and time.monotonic() - self._stop_time > _SOURCE_GRACE_SECONDS
        if stopped and self._source_is_generating():
            self._interrupt()

    def _source_is_generating(self) -> bool:
        return bool(self._stage and any(source.generating for source in self._stage.sources))

    def _interrupt(self) -> None:
        """Break the blocks' thread out of a sleep or a blocking read. Only a process of our own allows it."""
        if self._parent and (thread := threading.main_thread().ident):
            signal.pthread_kill(thread, signal.SIGUSR1)

    def _on_interrupt(self, *_: Any) -> None:
        if self._aborted and self._interruptible:
            self._interruptible = False
            raise Aborted
        if self._stop_time is not None and self._source_is_generating():
            raise SourceStalled


def _assign(stage: Stage, block: str, settings: dict[str, Any]) -> None:
    stage.current = block
    for name, value in settings.items():
        setattr(stage.nodes[block].block, name, value)


def _last_frame(batch: Batch) -> tuple[Any, ...]:
    frame = batch[-1:]
    try:
        return packets.columns(frame)
    except FormatError:  # tags that never leave their process may hold anything
        frame.tags = None
        return packets.columns(frame)


def _raise_aborted() -> None:
    raise Aborted


def _describe(error: BaseException) -> str:
    return f"{type(error).__name__}: {error}" if str(error) else type(error).__name__
