"""Checks how blocks are connected and placed, before any process starts."""

from __future__ import annotations

import dataclasses
import os
from collections import Counter
from collections.abc import Sequence
from graphlib import CycleError, TopologicalSorter
from itertools import product
from typing import Any, NamedTuple

from streamblocks.block import Block, PortRef, Source
from streamblocks.errors import WiringError
from streamblocks.port import Port, fits, with_sizes
from streamblocks.runtime.planning.plan import Edge, Placement, Plan, Scheduling


class Connection(NamedTuple):
    producer: PortRef
    consumer: PortRef
    lossy: bool


class Request(NamedTuple):
    """One call of `Flowgraph.place`."""

    blocks: tuple[Block, ...]
    replicas: int
    cluster: Any
    scheduling: Scheduling


def name_blocks(connections: Sequence[Connection]) -> dict[int, str]:
    """A unique name for the `id` of every block: Awgn, Awgn_2, ..."""
    names: dict[int, str] = {}
    for connection in connections:
        for block in (connection.producer.block, connection.consumer.block):
            if id(block) in names:
                continue
            name = stem = str(block.name or type(block).__name__)
            copies = 1
            while name in names.values():
                copies += 1
                name = f"{stem}_{copies}"
            names[id(block)] = name
    return names


def check_wiring(connections: Sequence[Connection], dropping: bool) -> Plan:
    if not connections:
        raise WiringError("the flowgraph is empty: connect a source to a sink")
    names = name_blocks(connections)
    blocks = _in_order(connections, names)
    feeds = _feeds(connections, names, blocks)
    check_files(blocks)
    joins = {name for name, block in blocks.items() if len(block.inputs) > 1}
    before_joins = _upstream_of(joins, feeds, names)
    gives: dict[tuple[str, str], Port] = {}
    edges = []
    for name, block in blocks.items():
        sizes: dict[str, int] = {}
        given = {}
        for port in block.inputs:
            connection = feeds[name, port.name]
            producer, output = names[id(connection.producer.block)], connection.producer.name
            carried = given[port.name] = gives[producer, output]
            if not fits(carried, port, sizes):
                raise WiringError(
                    f"{producer}.{output} gives {carried}, but {name}.{port.name} takes "
                    f"{with_sizes(port, sizes)}"
                )
            # A join drops what its other inputs have lost; dropping on each would lose far more.
            lossy = (connection.lossy or dropping) and name not in joins
            edges.append(Edge(producer, output, name, port.name, carried, lossy, name in before_joins))
        passed_on = given[block.inputs[0].name].facts if block.inputs else {}
        for port in block.resolve_outputs(given):
            gives[name, port.name] = dataclasses.replace(port, facts={**passed_on, **port.facts})
    return Plan(blocks, edges)


def _in_order(connections: Sequence[Connection], names: dict[int, str]) -> dict[str, Block]:
    sorter: TopologicalSorter[str] = TopologicalSorter()
    blocks = {}
    for producer, consumer, _ in connections:
        blocks.update({names[id(end.block)]: end.block for end in (producer, consumer)})
        sorter.add(names[id(producer.block)])
        sorter.add(names[id(consumer.block)], names[id(producer.block)])
    try:
        return {name: blocks[name] for name in sorter.static_order()}
    except CycleError as error:
        raise WiringError(f"the flowgraph has a cycle: {' -> '.join(error.args[1])}") from None


def _feeds(
    connections: Sequence[Connection], names: dict[int, str], blocks: dict[str, Block]
) -> dict[tuple[str, str], Connection]:
    """The one connection into each input. No port may be left open."""
    feeds: dict[tuple[str, str], Connection] = {}
    used = set()
    for connection in connections:
        producer, consumer, _ = connection
        key = names[id(consumer.block)], consumer.name
        if key in feeds:
            first, second = (f"{names[id(end.block)]}.{end.name}" for end in (feeds[key].producer, producer))
            raise WiringError(f"{key[0]}.{key[1]} is fed twice: by {first} and by {second}")
        feeds[key] = connection
        used.add((names[id(producer.block)], producer.name))
    for name, block in blocks.items():
        if not block.inputs and not isinstance(block, Source):
            raise WiringError(f"{name} has no input, so it must be a Source and define generate")
        for port in block.inputs:
            if (name, port.name) not in feeds:
                raise WiringError(f"input {name}.{port.name} is not connected")
        for port in block.outputs:
            if not port.optional and (name, port.name) not in used:
                raise WiringError(
                    f"output {name}.{port.name} is not connected; a block that ends a chain is a Sink"
                )
    return feeds


def check_files(blocks: dict[str, Block], trace: str | None = None) -> None:
    files = [(name, path) for name, block in blocks.items() for path in (*block.reads, *block.writes)]
    writes = {"the trace": (trace,)} if trace else {name: block.writes for name, block in blocks.items()}
    for writer, paths in writes.items():
        for written, (name, path) in product(paths, files):
            same = os.path.realpath(written) == os.path.realpath(path) or (
                os.path.exists(written) and os.path.exists(path) and os.path.samefile(written, path)
            )
            if same and name != writer:
                raise WiringError(f"{writer} would write over {os.fspath(path)}, which {name} uses")


def _upstream_of(
    blocks: set[str], feeds: dict[tuple[str, str], Connection], names: dict[int, str]
) -> set[str]:
    """The blocks, and all that lead to them."""
    found = set(blocks)
    while more := {names[id(c.producer.block)] for (name, _), c in feeds.items() if name in found} - found:
        found |= more
    return found


def check_placements(plan: Plan, requests: Sequence[Request]) -> list[Placement]:
    """One placement for each request, and one for each block that is in none."""
    names = {id(block): name for name, block in plan.blocks.items()}
    placements = []
    for request in requests:
        for block in request.blocks:
            if id(block) not in names:
                raise WiringError(f"{block.name or type(block).__name__} is placed but not connected")
        placed = {names[id(block)] for block in request.blocks}
        ordered = tuple(name for name in plan.blocks if name in placed)
        placements.append(Placement(ordered, request.replicas, request.cluster, request.scheduling))
        if request.replicas > 1:
            _check_replicable(plan, ordered)
    times_placed = Counter(name for placement in placements for name in placement.blocks)
    for name, times in times_placed.items():
        if times > 1:
            raise WiringError(f"{name} is placed {times} times")
    _check_cluster_edges(plan, placements)
    return placements + [Placement((name,)) for name in plan.blocks if name not in times_placed]


def _check_replicable(plan: Plan, placed: tuple[str, ...]) -> None:
    for name in placed:
        if not plan.blocks[name].stateless or not plan.blocks[name].inputs:
            raise WiringError(f"{name} cannot run as replicas: it keeps state from frame to frame")
    entering = sum(edge.consumer in placed and edge.producer not in placed for edge in plan.edges)
    if entering != 1:
        raise WiringError(f"replicas of {', '.join(placed)} need exactly one edge into them, not {entering}")
    for name in placed:
        plan.blocks[name]._before_replicating()


def _check_cluster_edges(plan: Plan, placements: list[Placement]) -> None:
    remote = {name: each for each in placements if each.cluster is not None for name in each.blocks}
    for edge in plan.edges:
        if (
            edge.producer in remote
            and edge.consumer in remote
            and edge.consumer not in remote[edge.producer].blocks
        ):
            raise WiringError(
                f"{edge.producer} feeds {edge.consumer} and both are on a cluster: place them in one call"
            )
