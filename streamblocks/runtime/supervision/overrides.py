"""How the command line reaches a graph that a user's file builds and runs by itself."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from streamblocks.runtime.planning.plan import Plan
from streamblocks.runtime.supervision.supervisor import Supervisor


@dataclass
class Overrides:
    mode: str | None = None
    deadline: float | None = None
    overload: str | None = None
    on_plan: Callable[[Plan], None] | None = None
    around_run: Callable[[Supervisor], contextlib.AbstractContextManager[object]] | None = None
    """Entered when a graph is launched, and left before its report is handed back."""
    launches: int = 0
    report_printed: bool = False


_stack = [Overrides()]


def current() -> Overrides:
    return _stack[-1]


def any_applied() -> bool:
    return len(_stack) > 1


@contextlib.contextmanager
def applied(overrides: Overrides) -> Iterator[None]:
    _stack.append(overrides)
    try:
        yield
    finally:
        _stack.pop()
