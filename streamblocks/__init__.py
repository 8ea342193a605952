"""Streaming blocks that estimate massive-MIMO channels from short pilot bursts in real time."""

from streamblocks.block import Block, Idle, Sink, Source
from streamblocks.errors import BlockError, FormatError, InputError, StreamblocksError, WiringError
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
]
