"""What a run did, from its blocks' counters."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass, field
from typing import Any

from streamblocks.runtime.execution.counters import Counts
from streamblocks.runtime.planning.plan import Plan
from streamblocks.runtime.reporting.report_text import describe
from streamblocks.runtime.supervision.supervisor import Supervisor


@dataclass(frozen=True)
class BlockReport:
    """One block, with its replicas merged.

    frames:     taken in, or for a source sent out
    busy:       the share of the run spent inside the block's own code, for each replica
    queue:      frames that were waiting when the block was called: "mean" and "max"
    dropped:    frames lost on a lossy edge into the block, or by the block itself
    unmatched:  frames at a join whose partner never came
    latency_us: the age of frames when the block was done with them: "p50", "p99", "p99.9" and "max"
    summary:    what the block's own `summary` gave
    """

    frames: int
    busy: float
    queue: dict[str, float]
    dropped: int
    unmatched: int
    latency_us: dict[str, float | None]
    replicas: int
    pids: list[int]
    setting: str
    summary: dict[str, Any]


@dataclass
class Report:
    """A whole run. Print it for a readable summary.

    bursts:            frames that reached the end of the graph
    late:              bursts that took longer than `deadline` seconds
    processes:         how many processes ran blocks
    bursts_per_second: over `seconds`, from the first burst sent to the last one finished
    bottleneck:        the busiest block, or the one that is stuck
    interrupted:       Ctrl-C or SIGTERM ended the run
    stalled:           the block that kept a stop from draining, if one did; frames in flight were lost
    results:           the blocks' headline values, such as "nmse_db"; also readable as attributes
    stuck:             while the graph runs, a block that is frozen or has been in one call unusually long
    results_of:        where several blocks have the same headline, the one whose value is in `results`
    cpu_stolen:        of a finished run, the share of its cores' time that a virtual machine's host took
    cpu_others:        and the share that other programs used
    """

    bursts: int
    dropped: int
    late: int
    processes: int
    seconds: float
    bursts_per_second: float
    latency_us: dict[str, float | None]
    deadline: float | None
    bottleneck: str | None
    interrupted: bool
    stalled: str | None
    blocks: dict[str, BlockReport]
    results: dict[str, Any] = field(default_factory=dict)
    stuck: str | None = None
    results_of: str | None = None
    cpu_stolen: float = 0.0
    cpu_others: float = 0.0

    def __getattr__(self, name: str) -> Any:
        try:
            return self.__dict__["results"][name]
        except KeyError:
            raise AttributeError(f"the report has no {name!r}") from None

    def to_dict(self) -> dict[str, Any]:
        """The object that `--json` prints."""
        plain = dataclasses.asdict(self)
        return {**plain.pop("results"), **plain}

    def __str__(self) -> str:
        return describe(vars(self) | {"blocks": {name: vars(block) for name, block in self.blocks.items()}})


def build_report(run: Supervisor) -> Report:
    plan, counts = run.plan, run.counts()
    end = counts[last_block(plan, counts)]
    first_ns = min((each.first_ns for each in counts.values() if each.first_ns), default=0)
    seconds = max(end.last_ns - first_ns, 0) / 1e9
    span_ns = max(each.last_ns for each in counts.values()) - first_ns
    blocks = {name: _block_report(run, name, counts[name], span_ns) for name in plan.blocks}
    results, results_of = _headlines(plan, counts)
    hosts = [worker.host for worker in run.pool.workers]
    stuck, busiest = run.stuck(), max(blocks, key=lambda name: blocks[name].busy) if span_ns else None
    return Report(
        bursts=end.frames,
        dropped=sum(block.dropped for block in blocks.values()),
        late=end.late,
        processes=len({host.pid or id(host) for host in hosts}),
        seconds=seconds,
        bursts_per_second=end.frames / seconds if seconds else 0.0,
        latency_us=end.latencies.percentiles_us(),
        deadline=plan.deadline,
        bottleneck=held_up if (held_up := stuck or run.stalled) in blocks else busiest,
        interrupted=run.interrupted,
        stalled=run.stalled,
        blocks=blocks,
        results=results,
        stuck=stuck,
        results_of=results_of,
        cpu_stolen=run.contention.stolen,
        cpu_others=run.contention.other_programs,
    )


def _headlines(plan: Plan, counts: dict[str, Counts]) -> tuple[dict[str, Any], str | None]:
    """Each value is that of the first block that has it, which is named if another block has one too."""
    results: dict[str, Any] = {}
    owners: dict[str, list[str]] = {}
    for name, block in plan.blocks.items():
        own = {key: counts[name].summary[key] for key in block.headlines if key in counts[name].summary}
        results = own | results
        for key in own:
            owners.setdefault(key, []).append(name)
    return results, next((names[0] for names in owners.values() if len(names) > 1), None)


def last_block(plan: Plan, counts: dict[str, Counts]) -> str:
    """The block at which bursts count as finished: of those that end a chain, the one that got most."""
    edges = [edge for edge in plan.edges if edge.carries.is_per_burst]
    edges = edges or [edge for edge in plan.edges if edge.carries.kind != "summary"] or plan.edges
    producers = {edge.producer for edge in edges}
    ends = [edge.consumer for edge in edges if edge.consumer not in producers]
    return max(ends, key=lambda name: (counts[name].frames, counts[name].late))


def _block_report(run: Supervisor, name: str, counts: Counts, span_ns: int) -> BlockReport:
    workers = [worker for worker in run.pool.workers if name in worker.blocks]
    on_edges = sum(n for worker in run.pool.workers for to, n in worker.dropped_before if to == name)
    return BlockReport(
        frames=counts.frames,
        busy=min(counts.busy_ns / len(workers) / span_ns, 1.0) if span_ns > 0 else 0.0,
        queue={"mean": counts.queued / (counts.calls or 1), "max": counts.queue_max},
        dropped=counts.dropped + on_edges + counts.summary.get("dropped", 0),
        unmatched=counts.unmatched,
        latency_us=counts.latencies.percentiles_us(),
        replicas=len(workers),
        pids=[worker.host.pid for worker in workers if worker.host.pid],
        setting=counts.setting,
        summary=counts.summary,
    )
