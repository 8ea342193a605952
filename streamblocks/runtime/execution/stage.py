"""The event loop of one worker: steps its blocks while any has work, then sleeps on its sockets."""

from __future__ import annotations

import os
from collections import deque
from collections.abc import Callable, Mapping
from time import monotonic, monotonic_ns
from typing import Any, cast

import zmq

from streamblocks.block import Source
from streamblocks.runtime.execution.block_node import BlockNode
from streamblocks.runtime.execution.node import HAS_MORE, IDLE, WORKED, Node
from streamblocks.runtime.execution.source_node import SourceNode
from streamblocks.runtime.planning.plan import Edge, StageSpec
from streamblocks.runtime.transport.limits import LOOK_NS, NO_SLEEP_NS, POLL_MILLISECONDS, POLL_SECONDS
from streamblocks.runtime.transport.receiving import Receiver
from streamblocks.runtime.transport.sending import LocalSender, ReplicaSender, SocketSender
from streamblocks.runtime.transport.sockets import may_be_readable, waiting_message

_End = Receiver | SocketSender


class Stage:
    """current:   the block that is being called, or was last
    looked_ns: when the loop last looked at its sockets; long ago while a block is stuck, and 0 at first
    commands:    what other threads want done before the next frame
    report:    and what they want done after it
    """

    def __init__(
        self, spec: StageSpec, sockets: Mapping[str, zmq.Socket], end_graph: Callable[[], None]
    ) -> None:
        self.nodes: dict[str, Node] = {
            name: SourceNode(name, block, spec) if isinstance(block, Source) else BlockNode(name, block, spec)
            for name, block in spec.blocks.items()
        }
        self.sources = [node for node in self.nodes.values() if isinstance(node, SourceNode)]
        self._running = list(self.nodes.values())
        self.current, self.looked_ns = self._running[0], 0
        self.commands: deque[Callable[[], None]] = deque()
        self.report: Callable[[], None] | None = None
        self._spec, self._end_graph = spec, end_graph
        self._is_replica, self._spins = spec.replicas > 1, spec.scheduling.busy_poll
        self._is_lone = len(self.nodes) == 1 and not (self.sources or self._spins)
        self._started: list[Node] = []
        self._receivers: list[Receiver] = []
        self._senders: dict[SocketSender, Edge] = {}
        for edge, ends in spec.edges:
            self._wire(edge, [sockets[end.name] for end in ends])

    def _wire(self, edge: Edge, sockets: list[zmq.Socket]) -> None:
        spec, consumer = self._spec, self.nodes.get(edge.consumer)
        if not isinstance(consumer, BlockNode):
            kind = ReplicaSender if self._is_replica else SocketSender
            self._senders[sender := kind(sockets, edge.lossy, spec.replica, spec.replicas)] = edge
            self.nodes[edge.producer].attach(edge.output, sender, edge.marks)
            return
        queue = consumer.queues[[port.name for port in consumer.block.inputs].index(edge.input)]
        consumer.lossy = edge.lossy
        if sockets:
            self._receivers.append(Receiver(sockets, queue, spec.replica, spec.replicas, spec.rate))
        else:
            self.nodes[edge.producer].attach(edge.output, LocalSender(queue, edge.lossy), edge.marks)

    def start_blocks(self) -> None:
        for node in self.nodes.values():
            self.current = node
            node.block._flag(stopping=False, _ends_graph=False)
            self._started.append(node)
            node.block.start()

    def shake_hands(self) -> None:
        """Returns when every socket has its peer: first credit can be sent, and read, only then."""
        for receiver in self._receivers:
            self._await(receiver, zmq.POLLOUT)
            receiver.grant()
        for sender in self._senders:
            self._await(sender, zmq.POLLIN)
            sender.accept(sender.socket.recv(), False)

    def _await(self, end: _End, event: int) -> None:
        for socket in end.sockets:
            socket.rcvtimeo = POLL_MILLISECONDS
            while not socket.poll(POLL_MILLISECONDS, event):
                self._run_commands()

    def run(self) -> None:
        self.looked_ns = monotonic_ns()
        while self._running or not all(sender.flushed for sender in self._senders):
            if self.commands:
                self._run_commands()
            outcome = IDLE
            for node in self._running:
                self.current = node
                if own := node.step():
                    outcome |= own
                    if node.done or node.block._ends_graph:
                        self._check_flags(node)
                        outcome |= HAS_MORE
            if outcome != WORKED | HAS_MORE:
                self._look(is_idle=True)
            elif monotonic_ns() - self.looked_ns > LOOK_NS:
                self._look(is_idle=False)

    def _look(self, is_idle: bool) -> None:
        """Settle credit and read what has come. With nothing else to do, wait for it."""
        awaited: list[_End] = []
        for sender in self._senders:
            if self._is_replica and is_idle:
                cast(ReplicaSender, sender).answer(self._receivers[0].turns)
            if sender.credit <= 0 and not sender.flushed:
                awaited.append(sender)
        # A lone block that holds no frame needs one on every input, so it sleeps on the first alone.
        needs_all = is_idle and self._is_lone and not awaited
        for receiver in self._receivers:
            if receiver.owes_credit:
                receiver.grant()
            if receiver.queue.frames or receiver.queue.ended:
                needs_all = False
        if self.report:
            self.report()
            self.report = None
        if needs_all:
            self._await_each_input()
        # A replica takes a message only once it has answered the last, and can answer this one.
        elif self._is_replica and (awaited or not is_idle):
            self._poll(awaited, is_idle)
        else:
            self._poll(awaited + self._receivers, is_idle)
        self.looked_ns = monotonic_ns()

    def _poll(self, awaited: list[_End], is_idle: bool) -> None:
        seconds = POLL_SECONDS if is_idle and not self._spins else 0.0
        outside: tuple[Any, ...] = ()
        for source in self.sources:
            outside += source.sockets
            if source.wake_at is not None:
                seconds = min(seconds, max(source.wake_at - monotonic(), 0.0))
        if is_idle and self._spins:
            os.sched_yield()  # to ZeroMQ's own thread, if it shares the core
        before_ns = monotonic_ns()
        readable = may_be_readable({end.socket: end for end in awaited}, outside, seconds)
        was_awaited = is_idle and (self._spins or monotonic_ns() - before_ns > NO_SLEEP_NS)
        for end in readable:
            self._take_in(end, waiting_message(end.socket), was_awaited)

    def _await_each_input(self) -> None:
        first, *others = self._receivers
        before_ns = monotonic_ns()
        try:
            message = first.socket.recv()
        except zmq.Again:
            message = None
        was_awaited = monotonic_ns() - before_ns > NO_SLEEP_NS
        self._take_in(first, message, was_awaited)
        for receiver in others:
            self._take_in(receiver, waiting_message(receiver.socket), was_awaited)

    def _take_in(self, end: _End, message: bytes | None, was_awaited: bool) -> None:
        """A message that was waited for is the only one, and asking for a second would hold it up."""
        while message:
            end.accept(message, was_awaited)
            message = None if was_awaited or self._is_replica else waiting_message(end.socket)
        # Credit waits until a lone frame has passed, but not for a long call.
        if isinstance(end, Receiver) and end.owes_credit and end.queue.frames > 1:
            end.grant()

    def _check_flags(self, node: Node) -> None:
        if node.block._ends_graph:
            node.block._flag(_ends_graph=False)
            self.end_sources()
            self._end_graph()
        if node.done:
            self._running = [each for each in self._running if each is not node]
            self._close(node)

    def _run_commands(self) -> None:
        while self.commands:
            self.commands.popleft()()

    def end_sources(self) -> None:
        for source in self.sources:
            source.block._flag(stopping=True)

    def flag_stop(self) -> None:
        for node in self.nodes.values():
            node.block._flag(stopping=True)

    def assign(self, block: str, settings: dict[str, Any]) -> None:
        self.current = self.nodes[block]
        for name, value in settings.items():
            setattr(self.current.block, name, value)

    def close_blocks(self) -> None:
        """Close every block that is still open, even if one fails."""
        if self._started:
            try:
                self._close(self._started[0])
            finally:
                self.close_blocks()

    def _close(self, node: Node) -> None:
        self._started.remove(node)
        node.block.close()

    def dropped_before(self) -> list[tuple[str, int]]:
        """Frames that edges to other stages have dropped, by the block that they were meant for."""
        return [
            (edge.consumer, sender.backlog.dropped) for sender, edge in self._senders.items() if edge.lossy
        ]
