"""A checked flowgraph as plain facts: which blocks, which edges, and where each block runs."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from streamblocks.block import Block, Source
from streamblocks.port import Port


@dataclass(frozen=True)
class Edge:
    producer: str
    output: str
    consumer: str
    input: str
    carries: Port
    lossy: bool = False
    marks: bool = False
    """Whether a join lies downstream, which must be told of frames that were filtered out."""


@dataclass(frozen=True)
class Scheduling:
    """What a process asks of the system; see `Flowgraph.place`."""

    cores: tuple[int, ...] = ()
    busy_poll: bool = False
    realtime_priority: bool = False


@dataclass(frozen=True)
class Placement:
    """Blocks that share a process, in the order in which frames pass through them."""

    blocks: tuple[str, ...]
    replicas: int = 1
    cluster: Any = None
    scheduling: Scheduling = field(default_factory=Scheduling)


@dataclass
class Plan:
    blocks: dict[str, Block]
    """By name, producers before their consumers."""
    edges: list[Edge]
    placements: list[Placement] = field(default_factory=list)
    deadline: float | None = None
    trace: str | None = None
    """The file for it."""

    def rates(self) -> list[float]:
        """Of the sources that are paced."""
        return [block.rate for block in self.blocks.values() if isinstance(block, Source) and block.rate]

    def placement_of(self, block: str) -> Placement:
        return next(placement for placement in self.placements if block in placement.blocks)


@dataclass(frozen=True)
class LinkEnd:
    """One end of the socket between one replica of a producer and one replica of a consumer."""

    name: str
    bind: str | None
    """Where to listen; None to connect to where the other end does."""
    secured: bool = False


@dataclass
class StageSpec:
    """All that one worker needs to run one replica of one placement."""

    blocks: dict[str, Block]
    edges: list[tuple[Edge, list[LinkEnd]]]
    """Every edge that touches the blocks; with no links where both of its ends are here."""
    replica: int
    replicas: int
    deadline: float | None
    rate: float
    """Of the fastest paced source, or 0."""
    scheduling: Scheduling
    tracing: bool
    is_crowded: bool
    """Whether the graph has more processes than cores."""
