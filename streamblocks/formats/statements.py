"""What was taken from each input file, for a command to state."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

_log = logging.getLogger("streamblocks.files")


@dataclass(frozen=True)
class Statement:
    """`axes` gives the meaning of each entry of `shape`, where None is a size that is not known yet."""

    role: str
    file: str
    variable: str | None
    sample_type: str
    shape: tuple[int | None, ...]
    axes: tuple[str, ...]
    remarks: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    def __str__(self) -> str:
        variable = f", variable {self.variable}" if self.variable else ""
        sizes = ", ".join("any" if size is None else str(size) for size in self.shape)
        sizes += "," * (len(self.shape) == 1)
        taken = f"{self.sample_type} ({sizes}) as ({', '.join(self.axes)})"
        return "; ".join([f"Read {self.role} from {self.file}{variable}: {taken}", *self.remarks])


_collected: ContextVar[list[Statement] | None] = ContextVar("statements", default=None)


def state(statement: Statement) -> None:
    """Its warnings are logged at once. The rest waits for the summary of a command that is collecting."""
    collected = _collected.get()
    if collected is not None:
        if statement in collected:
            return
        collected.append(statement)
    for warning in statement.warnings:
        _log.warning("warning: %s", warning)


@contextmanager
def collecting_statements() -> Iterator[list[Statement]]:
    collected: list[Statement] = []
    previous = _collected.set(collected)
    try:
        yield collected
    finally:
        _collected.reset(previous)
