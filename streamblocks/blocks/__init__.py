"""The shipped blocks. Those that other packages register import from here too."""

from streamblocks.blocks.air import (
    BurstFramer,
    BurstSource,
    BurstSynchroniser,
    ClippingMeter,
    DcRemover,
    IqBalancer,
    Resampler,
)
from streamblocks.blocks.awgn import Awgn
from streamblocks.blocks.beamspace_transform import BeamspaceTransform
from streamblocks.blocks.channel_source import ChannelSource
from streamblocks.blocks.estimator import DcGpsrEstimator, Estimator
from streamblocks.blocks.fading_source import FadingChannelSource
from streamblocks.blocks.files import ArrayFileSink, FrameRecorder, FrameReplay, IqFileSink, IqFileSource
from streamblocks.blocks.network import (
    FrameSink,
    FrameSource,
    GnuRadioMessageSink,
    GnuRadioMessageSource,
    GnuRadioSink,
    GnuRadioSource,
    Keys,
)
from streamblocks.blocks.ofdm import OfdmEstimator, OfdmSource, OfdmSynchroniser
from streamblocks.blocks.pilot_transmitter import PilotTransmitter
from streamblocks.blocks.plugins import plugins as _plugins
from streamblocks.blocks.rate_evaluator import RateEvaluator

__all__ = [
    "ArrayFileSink",
    "Awgn",
    "BeamspaceTransform",
    "BurstFramer",
    "BurstSource",
    "BurstSynchroniser",
    "ChannelSource",
    "ClippingMeter",
    "DcGpsrEstimator",
    "DcRemover",
    "Estimator",
    "FadingChannelSource",
    "FrameRecorder",
    "FrameReplay",
    "FrameSink",
    "FrameSource",
    "GnuRadioMessageSink",
    "GnuRadioMessageSource",
    "GnuRadioSink",
    "GnuRadioSource",
    "IqBalancer",
    "IqFileSink",
    "IqFileSource",
    "Keys",
    "OfdmEstimator",
    "OfdmSource",
    "OfdmSynchroniser",
    "PilotTransmitter",
    "RateEvaluator",
    "Resampler",
]


def __getattr__(name: str) -> type:
    if name[:1].isupper() and (point := _plugins().get(name)):
        return point.load()
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
