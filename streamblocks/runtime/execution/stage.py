"""The event loop of one worker: steps its blocks while any has work, then sleeps on its sockets."""

from __future__ import annotations

import select
from collections import deque
from collections.abc import Callable, Mapping
from time import sleep, time_ns
from typing import Any

import zmq

from streamblocks.block import Source
from streamblocks.runtime.execution.block_node import BlockNode
from streamblocks.runtime.execution.counters import Counts
from streamblocks.runtime.execution.express import Express
from streamblocks.runtime.execution.node import Node
from streamblocks.runtime.execution.source_node import SourceNode
from streamblocks.runtime.planning.plan import Edge, StageSpec
from streamblocks.runtime.transport.inlets import Inlet, ReceivingLink
from streamblocks.runtime.transport.limits import NO_SLEEP_NS, POLL_MILLISECONDS, POLL_SECONDS
from streamblocks.runtime.transport.outlets import LocalOutlet, ReplicaOutlet, SendingLink, SocketOutlet

_READABLE = int(zmq.POLLIN)
_PASSES_BETWEEN_READS = 8


class Stage:
    """`current` names the block that is being called, for error messages."""

    def __init__(
        self, spec: StageSpec, sockets: Mapping[str, zmq.Socket], end_graph: Callable[[], None]
    ) -> None:
        deadline_ns = None if spec.deadline is None else int(spec.deadline * 1e9)
        self.nodes: dict[str, Node] = {
            name: SourceNode(name, block, deadline_ns, spec.dropping)
            if isinstance(block, Source)
            else BlockNode(name, block, deadline_ns)
            for name, block in spec.blocks.items()
        }
        self.sources = [node for node in self.nodes.values() if isinstance(node, SourceNode)]
        self.chores: deque[Callable[[], None]] = deque()
        """What other threads want done between frames."""
        self.current = next(iter(self.nodes))
        self._spec, self._end_graph = spec, end_graph
        self._running = list(self.nodes.values())
        self._started: list[Node] = []
        self._inlets: list[Inlet] = []
        self._outlets: list[tuple[Edge, SocketOutlet]] = []
        for edge, ends in spec.edges:
            self._wire(edge, [sockets[end.name] for end in ends])
        self._receiving = {link.socket: link for inlet in self._inlets for link in inlet.links}
        self._express = self._express_lane()

    def _wire(self, edge: Edge, sockets: list[zmq.Socket]) -> None:
        spec, consumer = self._spec, self.nodes.get(edge.consumer)
        if not isinstance(consumer, BlockNode):
            links = list(map(SendingLink, sockets))
            outlet = (
                ReplicaOutlet(links, spec.replica, spec.replicas)
                if spec.replicas > 1
                else SocketOutlet(links, edge.lossy, edge.marks)
            )
            self.nodes[edge.producer].attach(edge.output, outlet)
            self._outlets.append((edge, outlet))
            return
        queue = consumer.queues[[port.name for port in consumer.block.inputs].index(edge.input)]
        consumer.lossy = edge.lossy
        if not sockets:
            self.nodes[edge.producer].attach(edge.output, LocalOutlet(queue, edge.lossy))
            return
        inlet = Inlet(list(map(ReceivingLink, sockets)), queue, spec.replica, spec.replicas)
        self._inlets.append(inlet)
        if spec.replicas == 1:  # a replica's stage admits packets itself, one at a time
            consumer.inlets.append(inlet)

    def start_blocks(self) -> None:
        for node in self.nodes.values():
            self.current = node.name
            node.block._flag(stopping=False, _ends_graph=False)
            self._started.append(node)
            node.block.start()

    def shake_hands(self) -> None:
        """Returns when every socket has its peer: first credit can be sent, and read, only then."""
        for socket, link in self._receiving.items():
            while not socket.poll(POLL_MILLISECONDS, zmq.POLLOUT):
                self._do_chores()
            link.grant()
            socket.rcvtimeo = POLL_MILLISECONDS
        for _, outlet in self._outlets:
            for sending in outlet.links:
                while not sending.socket.poll(POLL_MILLISECONDS):
                    self._do_chores()
                sending.read_credit()

    def run(self) -> None:
        passes = 0
        while self._running or not all(outlet.flushed for _, outlet in self._outlets):
            if self.chores:
                self._do_chores()
            if not (self._step_all() if self._spec.replicas == 1 else self._answer_packet()):
                self._wait()
                passes = 0
            elif (passes := passes + 1) % _PASSES_BETWEEN_READS == 0:
                self._poll(0)

    def end_sources(self) -> None:
        for source in self.sources:
            source.block._flag(stopping=True)

    def flag_stop(self) -> None:
        for node in self.nodes.values():
            node.block._flag(stopping=True)

    def assign(self, block: str, settings: dict[str, Any]) -> None:
        self.current = block
        for name, value in settings.items():
            setattr(self.nodes[block].block, name, value)

    def close_blocks(self) -> None:
        """Close every block that is still open, even if one fails."""
        if self._started:
            try:
                self._close(self._started[0])
            finally:
                self.close_blocks()

    def counts(self) -> dict[str, Counts]:
        counts = {}
        for name, node in self.nodes.items():
            self.current = name
            counts[name] = node.counts()
        return counts

    def dropped_before(self) -> list[tuple[str, int]]:
        """Frames that edges to other stages have dropped, by the block that they were meant for."""
        return [(edge.consumer, outlet.backlog.dropped) for edge, outlet in self._outlets if edge.lossy]

    def _close(self, node: Node) -> None:
        self._started.remove(node)
        node.block.close()

    def _do_chores(self) -> None:
        while self.chores:
            self.chores.popleft()()

    def _step_all(self) -> bool:
        progressed = False
        for node in self._running:
            self.current = node.name
            if node.step():
                progressed = True
                if node.block._ends_graph:
                    self._end_on_request(node)
                if node.done:
                    self._running = [each for each in self._running if each is not node]
                    self._close(node)
        return progressed

    def _end_on_request(self, node: Node) -> None:
        node.block._flag(_ends_graph=False)
        self.end_sources()
        self._end_graph()

    def _answer_packet(self) -> bool:
        """A replica's step: one packet in, one packet out on each edge."""
        inlet = self._inlets[0]
        if not inlet.link.arrived or any(outlet.blocked for _, outlet in self._outlets):
            return False
        held_frames = inlet.admit()
        while self._step_all():
            self._do_chores()
        for _, outlet in self._outlets:
            if held_frames and isinstance(outlet, ReplicaOutlet):
                outlet.answer()
        return True

    def _wait(self) -> None:
        for inlet in self._inlets:
            inlet.note_wait()
        if self._express and self._running and self._run_express(self._express, self._running[0]):
            return
        seconds = POLL_SECONDS
        for source in self.sources:
            if source.idle and source.idle.seconds is not None:
                seconds = min(seconds, max(source.idle.seconds, 0))
        self._poll(seconds)

    def _express_lane(self) -> Express | None:
        """Only for a lone block with plain sockets, which sends on its first output alone."""
        (node, *others), outlets = self._running, [outlet for _, outlet in self._outlets]
        links = [len(inlet.links) for inlet in self._inlets] + [len(outlet.links) for outlet in outlets]
        replicated = max(self._spec.replicas, *links, 1) > 1
        if (
            others
            or replicated
            or any(edge.output != node.block.outputs[0].name for edge, _ in self._outlets)
        ):
            return None
        return Express([outlet.link for outlet in outlets], self.chores)

    def _run_express(self, express: Express, node: Node) -> bool:
        """False if it neither waited nor sent."""
        if any(outlet.backlog.frames or outlet.link.credit() <= 0 for _, outlet in self._outlets):
            return False
        if isinstance(node, SourceNode):
            return express.pace(node)
        links = list(self._receiving.values())
        if not isinstance(node, BlockNode) or any(link.arrived for link in links) or not node.is_free():
            return False
        express.relay(node, links)
        for link in links:
            link.read_all()
        if node.block._ends_graph:
            self._end_on_request(node)
        return True

    def _poll(self, seconds: float) -> None:
        blocked = {outlet.link.socket: outlet for _, outlet in self._outlets if outlet.blocked}
        watched = [*self._receiving, *blocked]
        for source in self.sources:
            if source.idle:
                watched += source.idle.sockets
        before_ns = time_ns()
        readable = _readable(watched, seconds)
        slept = time_ns() - before_ns > 2 * NO_SLEEP_NS
        for socket in readable:
            if link := self._receiving.get(socket):
                link.accept(socket.recv())
                if not slept:
                    link.read_all()
            elif outlet := blocked.get(socket):
                outlet.link.read_credit()
                outlet.flush()


def _readable(sockets: list[zmq.Socket], seconds: float) -> list[zmq.Socket]:
    if not sockets:
        if seconds:
            sleep(seconds)
        return []
    milliseconds = int(seconds * 1000)
    ready = zmq.zmq_poll([(socket, _READABLE) for socket in sockets], milliseconds)
    if not ready and seconds and not milliseconds:  # ZeroMQ cannot wait for under a millisecond
        try:
            select.select(sockets, [], [], seconds)
        except ValueError:  # select takes no descriptor above 1023
            sleep(seconds)
    return [socket for socket, _ in ready]
