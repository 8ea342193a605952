"""Watches over one run from a thread of the user's process, from the handshake to the last exit."""

from __future__ import annotations

import itertools
import queue
import threading
import time
from collections.abc import Callable, Iterable
from typing import Any

import cloudpickle

from streamblocks._text import WarningNotes, note
from streamblocks.errors import BlockError, BlockInputError
from streamblocks.frame import Batch
from streamblocks.runtime.execution.counters import Counts
from streamblocks.runtime.execution.tracing import Span
from streamblocks.runtime.planning.plan import Plan
from streamblocks.runtime.supervision.affinity import Affinity
from streamblocks.runtime.supervision.contention import Contention, ContentionMeter
from streamblocks.runtime.supervision.hosts import ThreadHost
from streamblocks.runtime.supervision.pool import WorkerPool
from streamblocks.runtime.supervision.worker_handle import Call, WorkerHandle
from streamblocks.runtime.transport import control, packets

_TICK_MILLISECONDS = 50
_COUNT_SECONDS = 0.2
_UNWATCHED_SECONDS = 2.0
"""Counting holds the stream up a little, so it is done only this often while nobody reads the counts."""
_SLOW_START_SECONDS = 3.0
_CLOSE_SECONDS = 0.8
"""How long blocks get to close their files after a failure."""
_EXIT_SECONDS = 2.0


class Supervisor:
    """Other threads may call the public methods and read the attributes."""

    def __init__(self, plan: Plan, mode: str, lend_thread: bool = False) -> None:
        self.plan, self.mode = plan, mode
        self.pool = WorkerPool(plan, mode == "processes", lend_thread)
        self.flowing = threading.Event()
        """Set when every block is ready, or the run is over."""
        self.over = threading.Event()
        self.error: BaseException | None = None
        self.interrupted = False
        self.stalled: str | None = None
        self.contention = Contention()
        """Known once the run is over."""
        self.samples: dict[str, list[Batch]] = {}
        """The last input frames of the blocks that are watched."""
        self._requests: queue.SimpleQueue[Callable[[], None]] = queue.SimpleQueue()
        self._endpoints: dict[str, str] = {}
        self._tickets = itertools.count()
        self._unanswered: dict[int, tuple[set[int], threading.Event]] = {}
        self._connected = False
        self._show_warning = WarningNotes()
        self._affinity = Affinity([])
        self._meter: ContentionMeter | None = None
        self._last_count, self._last_look = time.monotonic(), 0.0
        self._patience: float | None = None
        self._progress, self._progress_time = 0, 0.0
        self._abort_time: float | None = None
        threading.Thread(target=self._supervise, name="streamblocks:supervisor", daemon=True).start()

    def stop(self, patience: float) -> None:
        """End the sources and drain, but give up once nothing has moved for `patience` seconds."""
        self._requests.put(lambda: self._stop(patience))

    def abort(self) -> None:
        self._requests.put(self._abort)

    def watch(self, blocks: Iterable[str]) -> None:
        self._requests.put(lambda: self.pool.broadcast("watch", list(blocks)))

    def set(self, block: str, settings: dict[str, Any]) -> None:
        """Returns when the block's next call is sure to see the settings."""
        noted, packed = threading.Event(), cloudpickle.dumps(settings)
        self._requests.put(lambda: self._set(block, packed, noted))
        while not (noted.wait(_TICK_MILLISECONDS / 1000) or self.over.is_set()):
            pass

    def counts(self) -> dict[str, Counts]:
        """Each block's latest totals, with its replicas merged."""
        workers, now = self.pool.workers, time.monotonic()
        stale, self._last_look = now - self._last_look > _UNWATCHED_SECONDS, now
        if stale and self.flowing.is_set():
            self.over.wait(_COUNT_SECONDS)
        counts = {}
        for name in self.plan.blocks:
            replicas = [worker.counts[name] for worker in workers if name in worker.counts]
            counts[name] = Counts.merged(replicas or [Counts()])
        return counts

    def stuck(self) -> str | None:
        """The last block that is holding a running graph up, if one is."""
        is_flowing = self.flowing.is_set() and not self.over.is_set()
        return (
            next(filter(None, map(WorkerHandle.stuck_in, self.pool.in_flow_order[::-1])), None)
            if is_flowing
            else None
        )

    def _supervise(self) -> None:
        try:
            while not all("done" in worker.reported for worker in self.pool.workers):
                if self._abort_time is not None and time.monotonic() - self._abort_time > _CLOSE_SECONDS:
                    break
                self._check_workers()
                self._read_messages(_TICK_MILLISECONDS)
                while not self._requests.empty():
                    self._requests.get()()
                self._advance()
            if self._meter:
                self.contention = self._meter.read()
        except BaseException as error:  # our own fault, but it must not leave the user waiting
            self.error = self.error or error
        finally:
            try:
                self.pool.close(_EXIT_SECONDS if self._abort_time is None else _CLOSE_SECONDS / 2)
            finally:
                self.over.set()
                self.flowing.set()

    def _read_messages(self, milliseconds: int) -> None:
        while self.pool.inbox.poll(milliseconds):
            milliseconds = 0
            word, index, *values = control.decode(self.pool.inbox.recv_multipart()[1])
            worker = self.pool.workers[index]
            worker.asked = None
            if word == "hello" and self._abort_time is not None:
                worker.reported.add(word)
                self.pool.send(worker, "abort")
            elif word == "bound":
                self._endpoints.update(values[0])
            elif word == "end" and word not in worker.reported:
                self.pool.broadcast("end")
            elif word == "busy" and "done" not in worker.reported:
                worker.call = values[0] and Call(*values[0])
            elif word == "warning":
                self._show_warning(values[0])
            elif word == "noted":
                self._note_answer(values[0], index)
            elif word == "failed":
                self._fail(worker, *values)
            elif word in ("ready", "counts", "done") and values[0]:
                self._take_counts(worker, values[0])
            if word == "done":
                for name, results in values[1].items():
                    self.plan.blocks[name]._unpack_from_process(results)
                worker.call = None
                worker.traces = {
                    name: (_spans(work), _spans(sends)) for name, (work, sends) in values[2].items()
                }
            worker.reported.add(word)

    def _take_counts(self, worker: WorkerHandle, packed: bytes) -> None:
        counts, worker.dropped_before, samples = control.decode(packed)
        worker.call = None
        worker.counts = {name: Counts.from_plain(plain) for name, plain in counts.items()}
        self.samples = self.samples | {
            name: list(map(packets.from_columns, batches)) for name, batches in samples.items() if batches
        }

    def _check_workers(self) -> None:
        for worker in self.pool.workers:
            is_slow = worker.host.remote and worker.silent_seconds > _SLOW_START_SECONDS
            if is_slow and not worker.reported:
                worker.reported.add("nothing yet")
                note(f"{', '.join(worker.blocks)}: waiting for a free thread on {worker.host.remote}")
            exit_cause = worker.exit_cause()
            if exit_cause and "done" not in worker.reported:
                self._read_messages(0)
                if "done" not in worker.reported and self._abort_time is None:
                    self._fail(worker, None, exit_cause, "", False)
                worker.reported.add("done")

    def _advance(self) -> None:
        if self._abort_time is not None:
            return
        reported = set.intersection(*(worker.reported for worker in self.pool.workers))
        if not self._connected and {"hello", "bound"} <= reported:
            self._connected = True
            self.pool.broadcast("connect", self._endpoints)
        if not self.flowing.is_set() and "ready" in reported:
            self.pool.remove_socket_files()
            is_pinned = any(placement.scheduling.cores for placement in self.plan.placements)
            self._affinity = Affinity(
                self.pool.processes_in_order() if self.plan.rates() and not is_pinned else []
            )
            self._last_count, self._meter = time.monotonic(), ContentionMeter(self.pool.processes_in_order())
            self.pool.broadcast("go")
            self.flowing.set()
        self._affinity.release_if_crowded()
        now = time.monotonic()
        wanted = self._patience is not None or now - self._last_look < _UNWATCHED_SECONDS
        if self._connected and now - self._last_count >= (_COUNT_SECONDS if wanted else _UNWATCHED_SECONDS):
            self._last_count = now
            for worker in self.pool.workers:
                worker.asked = worker.asked or now
                self.pool.send(worker, "count")
        if self._patience is not None:
            self._check_progress(now, self._patience)

    def _check_progress(self, now: float, patience: float) -> None:
        workers = self.pool.in_flow_order
        progress = sum(
            ("done" in w.reported) + sum(each.frames for each in w.counts.values()) for w in workers
        )
        # Writing out a large file is no stall.
        if progress != self._progress or any(w.call and w.call.is_finishing and not w.asked for w in workers):
            self._progress, self._progress_time = progress, now
        elif now - self._progress_time > patience:
            # A worker that merely waits for its neighbours still gives its counts.
            busy = [worker for worker in workers if "done" not in worker.reported]
            stuck = list(filter(None, (worker.stuck_in(patience / 4) for worker in busy)))
            self.stalled = stuck[-1] if stuck else ", ".join(busy[-1].blocks) if busy else None
            self._abort()

    def _stop(self, patience: float) -> None:
        if not self.flowing.is_set():
            self._abort()
        elif self._patience is None:
            self._patience, self._progress = patience, -1
            self.pool.broadcast("stop")

    def _abort(self) -> None:
        if self._abort_time is None:
            self._abort_time = time.monotonic()
            self.pool.broadcast("abort")

    def _fail(
        self, worker: WorkerHandle, block: str | None, cause: str, traceback: str, bad_input: bool
    ) -> None:
        if self.error is None and self._abort_time is None:
            kind = BlockInputError if bad_input else BlockError
            self.error = kind(block or ", ".join(worker.blocks), cause, traceback)
            if isinstance(worker.host, ThreadHost):
                self.error.__cause__ = worker.host.worker.error
        self._abort()

    def _set(self, block: str, settings: bytes, noted: threading.Event) -> None:
        ticket = next(self._tickets)
        workers = [worker for worker in self.pool.workers if block in worker.blocks]
        self._unanswered[ticket] = {worker.index for worker in workers}, noted
        for worker in workers:
            self.pool.send(worker, "set", ticket, block, settings)

    def _note_answer(self, ticket: int, index: int) -> None:
        waiting_for, noted = self._unanswered[ticket]
        waiting_for.discard(index)
        if not waiting_for:
            del self._unanswered[ticket]
            noted.set()


def _spans(records: list[list[Any]]) -> list[Span]:
    return [Span(*fields) for fields in records]
