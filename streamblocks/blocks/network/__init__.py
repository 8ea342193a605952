"""Blocks that talk to other programs and hosts over ZeroMQ."""

from streamblocks.blocks.network.frames import FrameSink, FrameSource
from streamblocks.blocks.network.gnuradio_messages import GnuRadioMessageSink, GnuRadioMessageSource
from streamblocks.blocks.network.gnuradio_sink import GnuRadioSink
from streamblocks.blocks.network.gnuradio_source import GnuRadioSource
from streamblocks.blocks.network.keys import Keys

__all__ = [
    "FrameSink",
    "FrameSource",
    "GnuRadioMessageSink",
    "GnuRadioMessageSource",
    "GnuRadioSink",
    "GnuRadioSource",
    "Keys",
]
