"""Streaming blocks that estimate massive-MIMO channels from short pilot bursts in real time."""

from typing import TYPE_CHECKING, Any

from streamblocks.block import Block, Idle, Sink, Source
from streamblocks.errors import BlockError, FormatError, InputError, StreamblocksError, WiringError
from streamblocks.flowgraph import Flowgraph
from streamblocks.frame import Batch, Frame
from streamblocks.port import Port
from streamblocks.runtime.reporting.report import Report
from streamblocks.subgraph import Subgraph

if TYPE_CHECKING:
    from streamblocks.estimation.arrays import estimate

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


def __getattr__(name: str) -> Any:
    """Every block's process imports this package, and most have no use for the estimators."""
    if name == "estimate":
        from streamblocks.estimation.arrays import estimate

        return estimate
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
