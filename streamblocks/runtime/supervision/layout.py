"""Cuts a plan into one spec for each worker, with a socket for every pair that exchanges frames."""

from __future__ import annotations

from collections.abc import Callable

from streamblocks._machine import usable_cores
from streamblocks.runtime.planning.plan import Edge, LinkEnd, Placement, Plan, StageSpec

Addresser = Callable[[str, Placement], str]
"""Where the link with this name listens, given the placement at its other end."""


def stage_specs(plan: Plan, address: Addresser) -> list[tuple[Placement, StageSpec]]:
    return [
        (placement, _spec(plan, placement, replica, address))
        for placement in plan.placements
        for replica in range(placement.replicas)
    ]


def _spec(plan: Plan, here: Placement, replica: int, address: Addresser) -> StageSpec:
    edges: list[tuple[Edge, list[LinkEnd]]] = []
    for number, edge in enumerate(plan.edges):
        sends, receives = edge.producer in here.blocks, edge.consumer in here.blocks
        if sends and receives:
            edges.append((edge, []))
        elif sends or receives:
            there = plan.placement_of(edge.consumer if sends else edge.producer)
            secured = here.cluster is not None or there.cluster is not None
            # Cluster workers only ever connect out, so they need no open port.
            listens = there.cluster is not None if secured else receives
            names = [
                f"{number}.{replica}.{other}" if sends else f"{number}.{other}.{replica}"
                for other in range(there.replicas)
            ]
            edges.append((edge, [LinkEnd(n, address(n, there) if listens else None, secured) for n in names]))
    blocks = {name: plan.blocks[name] for name in here.blocks}
    rate, tracing = max(plan.rates(), default=0.0), plan.trace is not None
    crowded = sum(each.replicas for each in plan.placements if each.cluster is None) > usable_cores()
    return StageSpec(
        blocks, edges, replica, here.replicas, plan.deadline, rate, here.scheduling, tracing, crowded
    )
