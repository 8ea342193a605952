"""Streaming blocks that estimate massive-MIMO channels from short pilot bursts in real time."""

from streamblocks.block import Block, Idle, Sink, Source
from streamblocks.errors import BlockError, FormatError, InputError, StreamblocksError, WiringError
from streamblocks.frame import Batch, Frame
from streamblocks.port import Port

__all__ = [
    "Batch",
    "Block",
    "BlockError",
    "FormatError",
    "Frame",
    "Idle",
    "InputError",
    "Port",
    "Sink",
    "Source",
    "StreamblocksError",
    "WiringError",
]
