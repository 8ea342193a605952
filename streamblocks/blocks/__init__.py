"""The shipped blocks. Those that other packages register import from here too."""

import importlib
from typing import TYPE_CHECKING, Any

from streamblocks.blocks.plugins import plugins as _plugins

if TYPE_CHECKING:
    from streamblocks.blocks.adc import Adc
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
    from streamblocks.blocks.cdl_source import CdlChannelSource
    from streamblocks.blocks.channel_source import ChannelSource
    from streamblocks.blocks.estimator import DcGpsrEstimator, Estimator
    from streamblocks.blocks.fading_source import FadingChannelSource
    from streamblocks.blocks.feedback import (
        FeedbackDecoder,
        FeedbackEncoder,
        FeedbackLink,
        Precoder,
        SumRateEvaluator,
    )
    from streamblocks.blocks.files import ArrayFileSink, FrameRecorder, FrameReplay, IqFileSink, IqFileSource
    from streamblocks.blocks.model_source import MultiUserSource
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
    from streamblocks.blocks.rate_evaluator import RateEvaluator

__all__ = [
    "Adc",
    "ArrayFileSink",
    "Awgn",
    "BeamspaceTransform",
    "BurstFramer",
    "BurstSource",
    "BurstSynchroniser",
    "CdlChannelSource",
    "ChannelSource",
    "ClippingMeter",
    "DcGpsrEstimator",
    "DcRemover",
    "Estimator",
    "FadingChannelSource",
    "FeedbackDecoder",
    "FeedbackEncoder",
    "FeedbackLink",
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
    "MultiUserSource",
    "OfdmEstimator",
    "OfdmSource",
    "OfdmSynchroniser",
    "PilotTransmitter",
    "Precoder",
    "RateEvaluator",
    "Resampler",
    "SumRateEvaluator",
]

# Loaded on first use, the lightest first. Loading them all would add half to the start of each process.
_MODULES = (
    "awgn",
    "adc",
    "beamspace_transform",
    "channel_source",
    "fading_source",
    "cdl_source",
    "model_source",
    "pilot_transmitter",
    "rate_evaluator",
    "estimator",
    "feedback",
    "files",
    "network",
    "air",
    "ofdm",
)


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return importlib.import_module(f"{__name__}.{name}")
    if name in __all__:
        return next(getattr(module, name) for module in map(__getattr__, _MODULES) if hasattr(module, name))
    if name[:1].isupper() and (point := _plugins().get(name)):
        return point.load()
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
