"""What surrounds a graph on the command line: shared options, progress, the live page and the summary."""

from __future__ import annotations

import contextlib
import json
import math
import os
import sys
import threading
from argparse import ArgumentParser, Namespace
from collections.abc import Callable, Iterator
from typing import Any

from streamblocks._checks import positive_number
from streamblocks._text import note
from streamblocks.cli.failures import FAILED, INTERRUPTED
from streamblocks.cli.flowgraph_file import refuse_unread_arguments
from streamblocks.errors import InputError
from streamblocks.runtime.planning.plan import Plan
from streamblocks.runtime.reporting.report import build_report
from streamblocks.runtime.supervision import overrides
from streamblocks.runtime.supervision.supervisor import Supervisor


def add_session_options(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("every flowgraph")
    group.add_argument("--inline", action="store_true", help="run in one process and thread, for a debugger")
    group.add_argument("--json", action="store_true", help="print the report as one JSON object, and no more")
    group.add_argument("--monitor", type=int, metavar="PORT", help="serve the live page; 0 picks a free port")
    group.add_argument(
        "--deadline",
        type=float,
        metavar="SECONDS",
        help="count a burst as late after this long (default: four periods of a paced source)",
    )
    group.add_argument(
        "--overload",
        choices=("wait", "drop"),
        help="when a block cannot keep up: hold the source back (default), or drop the stalest bursts",
    )


def run_session(args: Namespace, job: Callable[[], object]) -> int:
    """Call `job`, which runs a graph, and report on the last graph that it ran."""
    runs: list[Supervisor] = []
    with contextlib.ExitStack() as session:
        monitor = None
        if args.monitor is not None:
            from streamblocks.monitor.server import Monitor

            monitor = session.enter_context(Monitor(args.monitor))

        def before_run(plan: Plan) -> None:
            refuse_unread_arguments()
            if runs and runs[-1].interrupted:  # Ctrl-C was meant for the whole file, not one of its graphs
                raise KeyboardInterrupt

        @contextlib.contextmanager
        def around_run(run: Supervisor) -> Iterator[None]:
            runs[:] = [run]
            given.launches += 1
            given.report_printed = False
            if monitor:
                monitor.show(run)
            threading.Thread(target=_announce_endpoints, args=(run,), daemon=True).start()
            with _progress(run):
                yield

        deadline = None if args.deadline is None else positive_number("--deadline", args.deadline)
        given = overrides.Overrides(
            mode="inline" if args.inline else None,
            deadline=deadline,
            overload=args.overload,
            on_plan=before_run,
            around_run=around_run,
        )
        session.enter_context(overrides.applied(given))
        if args.json:
            session.enter_context(_stdout_to_stderr())
        job()
    if not runs:
        raise InputError("the file ran no flowgraph")
    report = build_report(runs[-1])
    if args.json:
        print(json.dumps(_finite(report.to_dict()), default=str))
    elif not given.report_printed:
        print(report)
    return INTERRUPTED if report.interrupted else FAILED if report.stalled else 0


def _announce_endpoints(run: Supervisor) -> None:
    """Tells that a service is up, and which port a `*` became."""
    run.flowing.wait()
    for name, counts in run.counts().items():
        if "endpoint" in counts.summary:
            note(f"{name}: {counts.summary['endpoint']}")


def _progress(run: Supervisor) -> contextlib.AbstractContextManager[object]:
    # Inline is for a debugger, whose prompt a progress bar would write over.
    if run.mode == "inline" or not sys.stderr.isatty():
        return contextlib.nullcontext()
    from streamblocks.cli.progress import live_progress

    return live_progress(run)


@contextlib.contextmanager
def _stdout_to_stderr() -> Iterator[None]:
    """By descriptor too, so that it also holds for what blocks print in their own processes."""
    sys.stdout.flush()
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        with contextlib.redirect_stdout(sys.stderr):
            yield
    finally:
        sys.stdout.flush()
        os.dup2(saved, 1)
        os.close(saved)


def _finite(value: Any) -> Any:
    """JSON has no NaN, and only text as keys."""
    if isinstance(value, dict):
        return {str(key): _finite(each) for key, each in value.items()}
    if isinstance(value, list):
        return list(map(_finite, value))
    return None if isinstance(value, float) and not math.isfinite(value) else value
