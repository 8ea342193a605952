"""Blocks that read and write files."""

from streamblocks.blocks.files.array_sink import ArrayFileSink
from streamblocks.blocks.files.iq_sink import IqFileSink
from streamblocks.blocks.files.iq_source import IqFileSource
from streamblocks.blocks.files.recorder import FrameRecorder
from streamblocks.blocks.files.replay import FrameReplay

__all__ = ["ArrayFileSink", "FrameRecorder", "FrameReplay", "IqFileSink", "IqFileSource"]
