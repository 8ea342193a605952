"""The shipped blocks."""

from streamblocks.blocks.air import *  # noqa: F403
from streamblocks.blocks.awgn import Awgn
from streamblocks.blocks.beamspace_transform import BeamspaceTransform
from streamblocks.blocks.channel_source import ChannelSource
from streamblocks.blocks.estimator import DcGpsrEstimator, Estimator
from streamblocks.blocks.fading_source import FadingChannelSource
from streamblocks.blocks.files import *  # noqa: F403
from streamblocks.blocks.network import *  # noqa: F403
from streamblocks.blocks.pilot_transmitter import PilotTransmitter
from streamblocks.blocks.rate_evaluator import RateEvaluator
from streamblocks.blocks.plugins import plugins as _plugins


def __getattr__(name: str) -> type:
    if name[0].isupper() and (point := _plugins().get(name)):
        return point.load()
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
