"""OFDM signals as a stream of IQ samples, and their channels."""

from streamblocks.blocks.ofdm.estimator import OfdmEstimator
from streamblocks.blocks.ofdm.source import OfdmSource
from streamblocks.blocks.ofdm.synchroniser import OfdmSynchroniser

__all__ = ["OfdmEstimator", "OfdmSource", "OfdmSynchroniser"]
