"""Connecting blocks, and using several connected blocks as one."""

from __future__ import annotations

from itertools import pairwise
from typing import NamedTuple

from streamblocks.block import Block, PortRef
from streamblocks.errors import WiringError
from streamblocks.runtime.planning.declarations import check_declarations
from streamblocks.runtime.planning.wiring import Connection


class SubgraphPort(NamedTuple):
    subgraph: Subgraph
    name: str


class Wiring:
    """What a flowgraph and a sub-graph share."""

    def __init__(self) -> None:
        self._own_connections: list[Connection] = []
        self._subgraphs: list[Subgraph] = []

    def connect(self, *chain: Block | PortRef | Subgraph | SubgraphPort, lossy: bool = False) -> None:
        """Feed each item from the one before it. An output may feed any number of inputs.

        A block stands for its only input and its first output; `block.port(name)` names another.
        A `lossy` edge drops the stalest frames, and counts them, instead of holding its producer up.
        """
        if len(chain) < 2:
            raise WiringError("connect needs at least two blocks")
        connections = [
            Connection(_end(producer, "outputs"), _end(consumer, "inputs"), lossy)
            for producer, consumer in pairwise(chain)
        ]
        self._own_connections += connections
        for item in chain:
            self._adopt(item)

    def _adopt(self, item: object) -> None:
        inner = item.subgraph if isinstance(item, SubgraphPort) else item
        if isinstance(inner, Subgraph) and inner not in self._subgraphs:
            self._subgraphs.append(inner)

    def _connections(self) -> list[Connection]:
        inner = [each for subgraph in self._subgraphs for each in subgraph._connections()]
        # A sub-graph that two others use is reached twice.
        return list({id(each): each for each in self._own_connections + inner}.values())


class Subgraph(Wiring):
    """Connected blocks that `connect` and `place` take as one.

    `Subgraph(a, b, c)` is a chain with a's input and c's output. For any other shape, call `connect`
    and then `expose` the ports that stay open.
    """

    def __init__(self, *chain: Block | PortRef | Subgraph | SubgraphPort) -> None:
        super().__init__()
        self._chain = chain
        self._exposed: dict[str, PortRef] = {}
        if len(chain) > 1:
            self.connect(*chain)
        elif chain:
            self._adopt(chain[0])

    def expose(self, name: str, port: PortRef | SubgraphPort) -> None:
        """Offer an inner block's port under `name`."""
        if not isinstance(port, PortRef | SubgraphPort):
            raise WiringError(f"expose takes a port, such as block.port('in'), not {type(port).__name__}")
        self._adopt(port)
        self._exposed[name] = port if isinstance(port, PortRef) else port.subgraph._exposed[port.name]

    def port(self, name: str) -> SubgraphPort:
        """Name one of the exposed ports for `connect`."""
        if name not in self._exposed:
            exposed = ", ".join(self._exposed) or "none"
            raise WiringError(f"{type(self).__name__} has no port {name!r}; it exposes {exposed}")
        return SubgraphPort(self, name)

    def _blocks(self) -> list[Block]:
        ends = [end for each in self._connections() for end in (each.producer, each.consumer)]
        blocks = [end.block for end in (*ends, *self._exposed.values())]
        blocks += [item for item in self._chain if isinstance(item, Block)]
        blocks += [block for subgraph in self._subgraphs for block in subgraph._blocks()]
        return list({id(block): block for block in blocks}.values())


def _end(item: object, side: str) -> PortRef:
    """The port on `side` ("inputs" or "outputs") that an item of a chain stands for."""
    if isinstance(item, SubgraphPort | PortRef):
        named = item if isinstance(item, PortRef) else item.subgraph._exposed[item.name]
        check_declarations(named.block)
        return named if _is_on(named, side) else _end(item[0], side)
    if isinstance(item, Subgraph):
        ports = {name: port for name, port in item._exposed.items() if _is_on(port, side)}
        if not ports and item._chain:
            return _end(item._chain[0 if side == "inputs" else -1], side)
    elif isinstance(item, Block):
        check_declarations(item)
        ports = {port.name: PortRef(item, port.name) for port in getattr(item, side)}
    elif isinstance(item, type) and issubclass(item, Block):
        raise WiringError(f"connect takes a block, not its class: write {item.__name__}()")
    else:
        raise WiringError(f"connect takes blocks and ports, not {type(item).__name__}")
    owner = getattr(item, "name", None) or type(item).__name__
    if not ports:
        raise WiringError(f"{owner} has no {side[:-1]}")
    if side == "inputs" and len(ports) > 1:
        raise WiringError(f"{owner} has the inputs {', '.join(ports)}: name one with .port(name)")
    return next(iter(ports.values()))


def _is_on(named: PortRef, side: str) -> bool:
    return any(port.name == named.name for port in getattr(named.block, side))
