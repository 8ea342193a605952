"""Pilot bursts in a stream of samples: laying them out, and finding them again."""

from streamblocks.phy.air.layout import BurstLayout
from streamblocks.phy.air.synchroniser import FoundBursts, Synchroniser

__all__ = ["BurstLayout", "FoundBursts", "Synchroniser"]
