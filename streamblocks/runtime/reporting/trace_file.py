"""The blocks' traces as a file in the Chrome trace format, which Perfetto opens."""

from __future__ import annotations

import itertools
import json
from bisect import bisect_left
from collections.abc import Iterator
from typing import Any

from streamblocks.errors import InputError
from streamblocks.runtime.execution.tracing import Span
from streamblocks.runtime.planning.plan import Edge
from streamblocks.runtime.supervision.supervisor import Supervisor

_Event = dict[str, Any]


def write_trace(run: Supervisor, path: str) -> None:
    try:
        with open(path, "w", encoding="utf-8") as file:
            json.dump({"version": 1, "traceEvents": list(_Events(run).all())}, file, separators=(",", ":"))
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None


class _Events:
    """A process for each worker, with a thread for each of its blocks and a track for each edge into it."""

    def __init__(self, run: Supervisor) -> None:
        self._plan, self._workers, self._ids = run.plan, run.pool.workers, itertools.count(1)
        traces = [trace for worker in self._workers for trace in worker.traces.values()]
        self._zero_ns = min((work[0].started for work, _ in traces if work), default=0)

    def all(self) -> Iterator[_Event]:
        for worker in self._workers:
            process = {"pid": next(self._ids)}
            yield process | {"ph": "M", "name": "process_name", "args": {"name": ", ".join(worker.blocks)}}
            for name, (work, _) in worker.traces.items():
                thread = process | {"tid": next(self._ids)}
                yield thread | {"ph": "M", "name": "thread_name", "args": {"name": name}}
                yield from (event for span in work for event in self._of_work(thread, name, span))
                for edge in self._plan.edges:
                    if edge.consumer == name:
                        yield from self._of_edge(process, edge, [span for span in work if span.frames])

    def _of_work(self, thread: _Event, block: str, span: Span) -> Iterator[_Event]:
        details = _frames(span.first_seq, span.last_seq) if span.frames else {}
        if span.t_ns is not None:
            age_ns = span.done - span.t_ns
            details |= {"latency_us": age_ns / 1e3}
            if self._plan.deadline and age_ns > self._plan.deadline * 1e9:
                yield thread | {"ph": "i", "name": "late", "ts": self._us(span.done), "args": details}
        if span.frames and not self._plan.blocks[block].inputs:
            # A source's frames wait from when they were due, perhaps several at once.
            yield from self._wait(thread, f"{block}: due", span.started, span.done, details)
        else:
            times = {"ts": self._us(span.started), "dur": (span.done - span.started) / 1e3}
            yield thread | times | {"ph": "X", "cat": "block", "name": span.name or block, "args": details}

    def _of_edge(self, process: _Event, edge: Edge, calls: list[Span]) -> Iterator[_Event]:
        """From each send to the start of each call that took some of its frames."""
        traces = [worker.traces[edge.producer] for worker in self._workers if edge.producer in worker.traces]
        sends = [span for _, sent in traces for span in sent if span.name == edge.output]
        sends.sort(key=lambda span: span.last_seq)
        name = f"{edge.producer} -> {edge.consumer}.{edge.input}"
        for call in calls:
            index = bisect_left(sends, call.first_seq, key=lambda span: span.last_seq)
            for send in sends[index : index + call.frames]:
                if send.first_seq <= call.last_seq and send.done <= call.started:
                    shared = max(send.first_seq, call.first_seq), min(send.last_seq, call.last_seq)
                    yield from self._wait(process, name, send.done, call.started, _frames(*shared))

    def _wait(self, track: _Event, name: str, from_ns: int, to_ns: int, details: _Event) -> Iterator[_Event]:
        both = {"tid": track["pid"]} | track | {"cat": "wait", "name": name, "id": next(self._ids)}
        yield both | {"ph": "b", "ts": self._us(from_ns), "args": details}
        yield both | {"ph": "e", "ts": self._us(to_ns)}

    def _us(self, t_ns: int) -> float:
        return (t_ns - self._zero_ns) / 1e3


def _frames(first_seq: int, last_seq: int) -> _Event:
    return {"seq": first_seq} | ({"last_seq": last_seq} if last_seq != first_seq else {})
