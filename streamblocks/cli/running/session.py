"""What surrounds a graph on the command line: shared options, progress, the live page and the summary."""

from __future__ import annotations

import contextlib
import re
import sys
import threading
from argparse import ArgumentError, ArgumentParser, Namespace
from collections.abc import Iterator
from dataclasses import asdict
from typing import Any

from streamblocks._checks import positive_number
from streamblocks._text import note
from streamblocks.cli.failures import FAILED, INTERRUPTED
from streamblocks.cli.output import WatchedStream, print_json, print_statements, stdout_to_stderr
from streamblocks.cli.running.flowgraph_file import refuse_unread_arguments
from streamblocks.errors import InputError
from streamblocks.formats.statements import collecting_statements
from streamblocks.runtime.planning.cores import checked_cores
from streamblocks.runtime.planning.plan import Plan, Scheduling
from streamblocks.runtime.reporting.report import build_report
from streamblocks.runtime.supervision.run_settings import RunSettings
from streamblocks.runtime.supervision.supervisor import Supervisor

_LATER_OPTIONS: dict[str, dict[str, Any]] = {
    "--trace": {
        "metavar": "FILE",
        "help": "write each frame's time in each block and on each edge, for Perfetto",
    },
    "--cores": {
        "metavar": "N,N,...",
        "help": "hold the processes on these cores; neighbours share if need be",
    },
    "--busy-poll": {
        "action": "store_true",
        "help": "spin instead of sleeping: needs a core for each process",
    },
    "--realtime-priority": {"action": "store_true", "help": "run before every ordinary process, if allowed"},
}
"""Flowgraph files older than these may have options of the same names, which they keep."""


def add_session_options(parser: ArgumentParser, source: str = "") -> None:
    """`source` is the text of the flowgraph's file, if its own parser is yet to see the arguments."""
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
    for flag, settings in _LATER_OPTIONS.items():
        name = f"session{flag[1:].replace('-', '_')}"
        if not re.search(f"""["']{flag}["'=]""", source):
            with contextlib.suppress(ArgumentError):
                group.add_argument(flag, dest=name, **settings)
        parser.set_defaults(**{name: None})


def _cores(text: str | None) -> tuple[int, ...]:
    if text is not None and not re.fullmatch(r"[0-9]{1,6}(,[0-9]{1,6})*", text):
        raise InputError(f"--cores takes numbers with commas between them, such as 2,3, not {text!r}")
    return checked_cores(map(int, text.split(","))) if text else ()


class Session:
    """Enter it, run graphs with its `settings`, leave it, and `finish` reports on the last of them."""

    def __init__(self, args: Namespace) -> None:
        self.settings = RunSettings(
            mode="inline" if args.inline else None,
            deadline=None if args.deadline is None else positive_number("--deadline", args.deadline),
            overload=args.overload,
            trace=args.session_trace,
            monitor_port=args.monitor,
            scheduling=Scheduling(
                _cores(args.session_cores), bool(args.session_busy_poll), bool(args.session_realtime_priority)
            ),
            on_plan=self._before_run,
            around_run=self._around_run,
        )
        self.last_run: Supervisor | None = None
        self._json, self._monitor_port = args.json, args.monitor
        self._stdout = WatchedStream(sys.stdout)

    def __enter__(self) -> Session:
        with contextlib.ExitStack() as opened:
            self._statements = opened.enter_context(collecting_statements())
            self._monitor = None
            if self._monitor_port is not None:
                from streamblocks.monitor.server import Monitor

                self._monitor = opened.enter_context(Monitor(self._monitor_port))
            if self._json:
                opened.enter_context(stdout_to_stderr())
            else:
                opened.enter_context(contextlib.redirect_stdout(self._stdout))  # type: ignore[type-var]
            self._opened = opened.pop_all()
        return self

    def __exit__(self, *failure: Any) -> None:
        self._opened.__exit__(*failure)  # the live page shows the cause

    def finish(self) -> int:
        """Print the report, unless the file has done so, and give the exit status."""
        if not self.last_run:
            raise InputError("the file ran no flowgraph")
        report = build_report(self.last_run)
        if self._json:
            print_json(report.to_dict() | {"inputs": list(map(asdict, self._statements))})
        else:
            if not self._stdout.seen:
                print(report)
            if self._statements:
                print()
                print_statements(self._statements)
        return INTERRUPTED if report.interrupted else FAILED if report.stalled else 0

    def _before_run(self, plan: Plan) -> None:
        refuse_unread_arguments()
        if self.last_run and self.last_run.interrupted:
            raise KeyboardInterrupt  # Ctrl-C was meant for the whole file, not one of its graphs

    @contextlib.contextmanager
    def _around_run(self, run: Supervisor) -> Iterator[None]:
        self.last_run = run
        self._stdout.awaited, self._stdout.seen = None, False
        if self._monitor:
            self._monitor.show(run)
        threading.Thread(target=_announce_endpoints, args=(run,), daemon=True).start()
        with _progress(run):
            yield
        if not run.error:
            self._stdout.awaited = str(build_report(run)).partition("\n")[0]


def _announce_endpoints(run: Supervisor) -> None:
    """Tells that a service is up, and which port a `*` became."""
    run.flowing.wait()
    for worker in run.pool.in_flow_order:
        for name, counts in worker.counts.items():
            if "endpoint" in counts.summary:
                note(f"{name}: {counts.summary['endpoint']}")


def _progress(run: Supervisor) -> contextlib.AbstractContextManager[object]:
    # Inline is for a debugger, whose prompt a progress bar would write over.
    if run.mode == "inline" or not sys.stderr.isatty():
        return contextlib.nullcontext()
    from streamblocks.cli.running.progress import live_progress

    return live_progress(run)
