"""Channel estimators on plain arrays: R = S H + W  ->  H."""

from streamblocks.estimators.base import ChannelEstimator
from streamblocks.estimators.registry import create, methods
from streamblocks.estimators.result import BurstEstimates, Estimate, EstimateWarning, NotSparseWarning

__all__ = [
    "BurstEstimates",
    "ChannelEstimator",
    "Estimate",
    "EstimateWarning",
    "NotSparseWarning",
    "create",
    "methods",
]
