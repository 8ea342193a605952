"""The `streamblocks` command. `launch` gives a flowgraph file the same options, summary and exit statuses."""

import os
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from streamblocks.cli.running.launching import launch

__all__ = ["launch"]

__path__.append(os.path.join(os.path.dirname(__file__), "_released"))  # its modules import from here too


def __getattr__(name: str) -> Any:
    """`main` must be running before anything slow is imported, to catch an early Ctrl-C."""
    if name == "launch":
        from streamblocks.cli.running.launching import launch

        return launch
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
