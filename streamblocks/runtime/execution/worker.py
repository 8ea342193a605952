"""One worker's life, in a process, a thread or a cluster task: connect, start, run, report."""

from __future__ import annotations

import contextlib
import gc
import threading
import traceback
from collections.abc import Callable
from time import time_ns
from typing import Any

import zmq

from streamblocks._text import note
from streamblocks.errors import FormatError, InputError
from streamblocks.frame import Batch
from streamblocks.runtime.execution.block_node import BlockNode
from streamblocks.runtime.execution.interrupts import is_interrupt
from streamblocks.runtime.execution.listener import Aborted, Listener
from streamblocks.runtime.execution.scheduling import scheduled
from streamblocks.runtime.execution.stage import Stage
from streamblocks.runtime.planning.plan import StageSpec
from streamblocks.runtime.transport import control, packets
from streamblocks.runtime.transport.limits import CONNECT_SECONDS
from streamblocks.runtime.transport.sockets import bind, connect, open_socket


class Worker:
    """`run` is called by the thread that runs the blocks. `parent` is as for the `Listener`."""

    def __init__(self, contact: control.Contact, parent: int | None = None) -> None:
        self.error: BaseException | None = None
        self._contact, self._parent = contact, parent
        self._context = zmq.Context()
        self._sockets: list[zmq.Socket] = []
        self._stage: Stage | None = None
        self._counts = b""

    def run(self, load: Callable[[], StageSpec]) -> None:
        self._thread, self._uplink = threading.current_thread(), self._connect_control(None)
        commands = self._connect_control(b"%d" % self._contact.index)
        listener = self._listener = Listener(commands, self._contact, self._parent, self._report_counts)
        listener.start()
        try:
            with contextlib.suppress(Aborted, zmq.Again):
                self._work(load)
                listener.stage = None
                self._listener.await_command("exit")  # peers may still be reading from this worker's sockets
        finally:
            listener.dismissed = True
            if not self._parent:
                listener.join()
                for socket in self._sockets:
                    socket.close()
                self._context.term()

    def warn(self, message: str) -> None:
        """The supervisor shows once what several workers say."""
        if threading.current_thread() is self._thread:
            self._send_control("warning", message)
        else:  # the socket is not this thread's
            note(f"warning: {message}")

    def _work(self, load: Callable[[], StageSpec]) -> None:
        try:
            try:
                self._listener.interruptible = True
                stage = self._stage = self._listener.stage = self._prepare(spec := load())
                stage.start_blocks()
                stage.shake_hands()
                if self._parent:
                    gc.freeze()  # walking all that the imports made would pause the stream for milliseconds
                with scheduled(spec, bool(self._parent), self.warn):
                    self._count()
                    self._send_control("ready", self._counts)
                    if stage.sources:  # the others are already waiting for frames by then
                        self._listener.await_command("go")
                    stage.run()
            except Aborted:
                self._listener.interruptible = False
                self._close_quietly()
            self._listener.interruptible = False
            self._count()
            results = {name: node.block._pack_for_parent() for name, node in self._nodes().items()}
            self._send_control("done", self._counts, results, self._traces())
        except BaseException as error:
            if not self._parent and is_interrupt(error):
                self._close_quietly()
                raise KeyboardInterrupt from None
            self._listener.interruptible, self.error = False, error
            cause = str(error) if isinstance(error, InputError) else _describe(error)
            block = self._stage.current.name if self._stage else None
            self._send_control("failed", block, cause, traceback.format_exc(), isinstance(error, InputError))
            self._close_quietly()
            self._send_control("done", b"", {}, self._traces())

    def _prepare(self, spec: StageSpec) -> Stage:
        ends = [end for _, links in spec.edges for end in links]
        sockets = {
            end.name: self._open(self._contact.keys if end.secured else None, server=bool(end.bind))
            for end in ends
        }
        self._send_control("bound", {end.name: bind(sockets[end.name], end.bind) for end in ends if end.bind})
        (endpoints,) = self._listener.await_command("connect")
        for end in ends:
            if not end.bind:
                connect(sockets[end.name], endpoints[end.name])
        return Stage(spec, sockets, lambda: self._send_control("end"))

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
            for node in stage.nodes.values():
                stage.current = node
                node.update_counts()
            counts = {name: node.counts.to_plain() for name, node in stage.nodes.items()}
            samples = {
                name: [_last_frame(batch) for batch in node.last_inputs]
                for name, node in stage.nodes.items()
                if name in self._listener.watched and isinstance(node, BlockNode)
            }
            self._counts = control.encode(counts, stage.dropped_before(), samples)

    def _report_counts(self) -> None:
        started_ns = time_ns()
        self._count()
        self._send_control("counts", self._counts)
        if self._stage and self._stage.current.trace is not None:
            self._stage.current.trace.spent("report", started_ns)

    def _traces(self) -> dict[str, Any]:
        traces = {name: node.trace for name, node in self._nodes().items() if node.trace is not None}
        return {name: [list(trace.work), list(trace.sends)] for name, trace in traces.items()}

    def _open(self, keys: Any, server: bool = False) -> zmq.Socket:
        self._sockets.append(open_socket(self._context, zmq.DEALER, keys, server))
        return self._sockets[-1]

    def _connect_control(self, identity: bytes | None) -> zmq.Socket:
        socket = self._open(self._contact.keys if self._contact.secured else None)
        if identity:
            socket.identity = identity
            socket.immediate = True  # makes it writable only while the supervisor is there
        socket.sndtimeo = CONNECT_SECONDS * 1000
        connect(socket, self._contact.endpoint)
        return socket

    def _send_control(self, word: str, *values: Any) -> None:
        self._uplink.send(control.encode(word, self._contact.index, *values))


def _last_frame(batch: Batch) -> tuple[Any, ...]:
    frame = batch[-1:]
    try:
        return packets.columns(frame)
    except FormatError:  # tags that never leave their process may hold anything
        frame.tags = None
        return packets.columns(frame)


def _describe(error: BaseException) -> str:
    return f"{type(error).__name__}: {error}" if str(error) else type(error).__name__
