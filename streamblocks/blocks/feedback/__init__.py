"""The FDD loop: users report their channels, and the base station precodes from the reports."""

from streamblocks.blocks.feedback.evaluator import SumRateEvaluator
from streamblocks.blocks.feedback.precoder import Precoder
from streamblocks.blocks.feedback.uplink import FeedbackDecoder, FeedbackEncoder, FeedbackLink

__all__ = ["FeedbackDecoder", "FeedbackEncoder", "FeedbackLink", "Precoder", "SumRateEvaluator"]
