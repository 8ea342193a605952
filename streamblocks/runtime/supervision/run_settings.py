"""What the command line asks of a run, and the one hook through which that reaches a plain script."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

from streamblocks.runtime.planning.plan import Plan, Scheduling
from streamblocks.runtime.supervision.supervisor import Supervisor


@dataclass(frozen=True)
class RunSettings:
    """None leaves a choice to the graph."""

    mode: str | None = None
    deadline: float | None = None
    overload: str | None = None
    trace: str | None = None
    monitor_port: int | None = None
    scheduling: Scheduling = field(default_factory=Scheduling)
    """For all placements. Its cores are dealt out to those that name none."""
    on_plan: Callable[[Plan], None] | None = None
    around_run: Callable[[Supervisor], contextlib.AbstractContextManager[object]] | None = None
    """Entered when a graph is launched, and left before its report is handed back."""


_script_settings: RunSettings | None = None


def script_settings() -> RunSettings | None:
    """Those of the command that is executing a script, whose own `graph.run()` can be passed nothing."""
    return _script_settings


@contextlib.contextmanager
def executing_script(settings: RunSettings | None) -> Iterator[None]:
    global _script_settings
    outer, _script_settings = _script_settings, settings
    try:
        yield
    finally:
        _script_settings = outer
