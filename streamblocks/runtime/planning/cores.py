"""Which process runs on which cores."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

from streamblocks._checks import whole_number
from streamblocks._machine import allowed_cores
from streamblocks.errors import InputError
from streamblocks.runtime.planning.plan import Placement, Plan, Scheduling


def checked_cores(cores: int | Iterable[int], are_local: bool = True) -> tuple[int, ...]:
    numbers = [
        whole_number("a core", core, 0) for core in (cores if isinstance(cores, Iterable) else [cores])
    ]
    if are_local and (others := set(numbers) - set(allowed := allowed_cores())):
        raise InputError(f"core {min(others)} is not among this process's: {', '.join(map(str, allowed))}")
    return tuple(dict.fromkeys(numbers))


def with_scheduling(plan: Plan, wishes: Scheduling) -> list[Placement]:
    """Local placements that name no cores get a share of these. Neighbours share, if there are too few."""
    order, cores = list(plan.blocks), wishes.cores
    free = [each for each in plan.placements if not each.scheduling.cores and each.cluster is None]
    processes, before, shares = sum(each.replicas for each in free), 0, {}
    for each in sorted(free, key=lambda placement: order.index(placement.blocks[0])):
        first, before = before * len(cores) // processes, before + each.replicas
        shares[each.blocks] = cores[first : max(before * len(cores) // processes, first + 1)]
    return [
        replace(
            each,
            scheduling=Scheduling(
                shares.get(each.blocks, each.scheduling.cores),
                each.scheduling.busy_poll or wishes.busy_poll,
                each.scheduling.realtime_priority or wishes.realtime_priority,
            ),
        )
        for each in plan.placements
    ]
