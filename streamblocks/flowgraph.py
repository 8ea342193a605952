"""Blocks wired together, placed in processes and run."""

from __future__ import annotations

import contextlib
from collections.abc import Iterable, Iterator
from typing import Any, Literal

from streamblocks._checks import positive_number, whole_number
from streamblocks.block import Block
from streamblocks.errors import InputError, StreamblocksError, WiringError
from streamblocks.formats.paths import PathLike, check_output
from streamblocks.runtime.execution.interrupts import draining_on_interrupt
from streamblocks.runtime.planning.cores import checked_cores, with_scheduling
from streamblocks.runtime.planning.plan import Placement, Plan, Scheduling
from streamblocks.runtime.planning.wiring import Request, check_files, check_placements, check_wiring
from streamblocks.runtime.reporting.report import Report, build_report
from streamblocks.runtime.reporting.trace_file import write_trace
from streamblocks.runtime.supervision.run_settings import RunSettings, script_settings
from streamblocks.runtime.supervision.settings import apply_settings
from streamblocks.runtime.supervision.supervisor import Supervisor
from streamblocks.subgraph import Subgraph, Wiring

Mode = Literal["processes", "threads", "inline"]

MAX_REPLICAS = 256
_DEADLINE_PERIODS = 4
_PATIENCE_SECONDS = 5.0


class Flowgraph(Wiring):
    """A graph of blocks: `connect` them, then `run`.

    deadline: seconds after it was due from when a burst is late; by default four periods of a paced source
    overload: when a block cannot keep up, "wait" holds its producer back and "drop" drops the stalest frames
    trace:    a file that gets each frame's time in each block and on each edge when the run ends

    As a context manager it starts on entry, and stops and waits on exit.
    """

    def __init__(
        self,
        *,
        deadline: float | None = None,
        overload: Literal["wait", "drop"] = "wait",
        trace: PathLike | None = None,
    ) -> None:
        super().__init__()
        if overload not in ("wait", "drop"):
            raise InputError(f"overload must be 'wait' or 'drop', not {overload!r}")
        self._deadline = None if deadline is None else positive_number("deadline", deadline)
        self._overload, self._trace = overload, trace
        self._requests: list[Request] = []
        self._run: Supervisor | None = None
        self._around_run = contextlib.ExitStack()

    def place(
        self,
        *blocks: Block | Subgraph,
        replicas: int = 1,
        cluster: Any = None,
        cores: int | Iterable[int] = (),
        busy_poll: bool = False,
        realtime_priority: bool = False,
    ) -> None:
        """Run these blocks in one process instead of one each.

        replicas: that many copies of the process share the frames, and order is restored after them.
                  The blocks must be stateless
        cluster:  the address of a Dask scheduler, or a Dask client, on whose workers the copies run
        cores:    the numbers of the only cores to run on
        busy_poll: spin instead of sleeping while waiting for a frame, which takes a whole core
        realtime_priority: run before every ordinary process, where the system allows it
        """
        placed: list[Block] = []
        for item in blocks:
            if not isinstance(item, Block | Subgraph):
                raise WiringError(f"place takes blocks, not {type(item).__name__}")
            placed += item._blocks() if isinstance(item, Subgraph) else [item]
        if not placed:
            raise WiringError("place needs at least one block")
        replicas = whole_number("replicas", replicas, 1, MAX_REPLICAS)
        scheduling = Scheduling(
            checked_cores(cores, cluster is None), bool(busy_poll), bool(realtime_priority)
        )
        self._requests.append(Request(tuple(placed), replicas, cluster, scheduling))

    def run(self, mode: Mode = "processes") -> Report:
        """Run until the sources end. Raises BlockError if a block fails.

        "threads" keeps every block in this process; "inline" runs them all in this thread, for a debugger.
        Ctrl-C or SIGTERM drains the graph and sets `interrupted` in the report. A second one stops at once.
        """
        return self._run_with(script_settings() or RunSettings(), mode)

    def start(self, mode: Mode = "processes") -> Flowgraph:
        """Like `run`, but returns once every block is ready and frames flow."""
        self._require_idle()
        run = self._launch(mode, lend_thread=False, given=script_settings())
        with self._aborting_on_exception():
            run.flowing.wait()
            if run.error:
                raise run.error
        return self

    def stop(self, patience: float = _PATIENCE_SECONDS) -> None:
        """End the sources and let the frames in flight drain; `wait` gives the report.

        If no block finishes a frame for `patience` seconds, the rest is given up and `stalled` says who.
        """
        if self._run:
            self._run.stop(positive_number("patience", patience))

    def wait(self, timeout: float | None = None) -> Report:
        """The report of a started graph, once it has ended. After a TimeoutError the graph still runs."""
        with self._handling_interrupts():
            return self._await_report(timeout)

    def report(self) -> Report:
        """The report so far, at most about 0.3 s old."""
        return build_report(self._started())

    def set(self, block: Block | str | None = None, /, **settings: Any) -> None:
        """Assign parameters that blocks declare `live`, such as `graph.set(noise, snr_db=10)`.

        With no block, each goes to all the blocks that declare it. On a running graph every frame that
        a block takes after this returns sees the new value.
        """
        run = self._running()
        blocks = run.plan.blocks if run else check_wiring(self._connections(), False).blocks
        apply_settings(blocks, block, settings, run)

    def __enter__(self) -> Flowgraph:
        return self if self._running() else self.start()

    def __exit__(self, error_type: type[BaseException] | None, *_: object) -> None:
        if error_type is None or error_type is KeyboardInterrupt:
            self.stop()
            self.wait()
        else:
            self._abort()

    def _run_with(self, given: RunSettings, mode: Mode = "processes") -> Report:
        self._require_idle()
        with self._handling_interrupts():
            if (lent := self._launch(mode, lend_thread=True, given=given).pool.lent) is not None:
                lent.serve()
            return self._await_report(None)

    def _plan(self, mode: Mode, given: RunSettings) -> Plan:
        if mode not in ("processes", "threads", "inline"):
            raise InputError(f"mode must be 'processes', 'threads' or 'inline', not {mode!r}")
        plan = check_wiring(self._connections(), (given.overload or self._overload) == "drop")
        plan.placements = check_placements(plan, self._requests)
        if mode == "inline":
            plan.placements = [Placement(tuple(plan.blocks))]
        plan.placements = with_scheduling(plan, given.scheduling)
        if (trace := given.trace or self._trace) is not None:
            plan.trace = str(check_output(trace))
            check_files(plan.blocks, plan.trace)
        rates = plan.rates()
        plan.deadline = (
            given.deadline or self._deadline or (_DEADLINE_PERIODS / min(rates) if rates else None)
        )
        if given.on_plan:
            given.on_plan(plan)
        return plan

    def _running(self) -> Supervisor | None:
        return self._run if self._run and not self._run.over.is_set() else None

    def _require_idle(self) -> None:
        if self._running():
            raise StreamblocksError("the flowgraph is already running")

    def _launch(self, mode: Any, lend_thread: bool, given: RunSettings | None = None) -> Supervisor:
        given = given or RunSettings()
        mode = given.mode or mode
        self._run = None
        self._run = Supervisor(self._plan(mode, given), mode, lend_thread and mode == "inline")
        if trace := self._run.plan.trace:
            self._around_run.callback(write_trace, self._run, trace)
        if given.around_run:
            with self._aborting_on_exception():
                self._around_run.enter_context(given.around_run(self._run))
        return self._run

    def _started(self) -> Supervisor:
        if not self._run:
            raise StreamblocksError("the flowgraph has not been started")
        return self._run

    def _await_report(self, timeout: float | None) -> Report:
        run = self._started()
        if not run.over.wait(timeout):
            raise TimeoutError(f"the flowgraph is still running after {timeout:g} s")
        self._around_run.close()
        if run.error:
            raise run.error
        return build_report(run)

    def _abort(self) -> None:
        if self._run:
            self._run.abort()
            self._run.over.wait()
            self._around_run.close()

    @contextlib.contextmanager
    def _aborting_on_exception(self) -> Iterator[None]:
        try:
            yield
        except TimeoutError:
            raise
        except BaseException:
            self._abort()
            raise

    @contextlib.contextmanager
    def _handling_interrupts(self) -> Iterator[None]:
        def drain() -> None:
            if not (run := self._running()):
                raise KeyboardInterrupt
            run.interrupted = True
            self.stop()

        with draining_on_interrupt(drain), self._aborting_on_exception():
            yield
