"""Pilot bursts as a stream of IQ samples, and back."""

from streamblocks.blocks.air.burst_framer import BurstFramer
from streamblocks.blocks.air.burst_source import BurstSource
from streamblocks.blocks.air.burst_synchroniser import BurstSynchroniser
from streamblocks.blocks.receiver.front_end import ClippingMeter, DcRemover, IqBalancer
from streamblocks.blocks.receiver.resampler import Resampler

__all__ = [
    "BurstFramer",
    "BurstSource",
    "BurstSynchroniser",
    "ClippingMeter",
    "DcRemover",
    "IqBalancer",
    "Resampler",
]
