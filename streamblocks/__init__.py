"""Streaming blocks that estimate massive-MIMO channels from short pilot bursts in real time."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from streamblocks.block import Block, Idle, Sink, Source
    from streamblocks.errors import BlockError, FormatError, InputError, StreamblocksError, WiringError
    from streamblocks.estimation.arrays import estimate
    from streamblocks.flowgraph import Flowgraph
    from streamblocks.frame import Batch, Frame
    from streamblocks.port import Port
    from streamblocks.runtime.reporting.report import Report
    from streamblocks.subgraph import Subgraph

__all__ = [
    "Batch",
    "Block",
    "BlockError",
    "Flowgraph",
    "FormatError",
    "Frame",
    "Idle",
    "InputError",
    "Port",
    "Report",
    "Sink",
    "Source",
    "StreamblocksError",
    "Subgraph",
    "WiringError",
    "estimate",
]

_MODULES = {
    "block": ("Block", "Idle", "Sink", "Source"),
    "errors": ("BlockError", "FormatError", "InputError", "StreamblocksError", "WiringError"),
    "estimation.arrays": ("estimate",),
    "flowgraph": ("Flowgraph",),
    "frame": ("Batch", "Frame"),
    "port": ("Port",),
    "runtime.reporting.report": ("Report",),
    "subgraph": ("Subgraph",),
}


def __getattr__(name: str) -> Any:
    """Names load on first use, so that the command can catch a Ctrl-C that comes while NumPy is imported."""
    for module, names in _MODULES.items():
        if name in names:
            return getattr(importlib.import_module(f"{__name__}.{module}"), name)
    if name in _MODULES:
        return importlib.import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
