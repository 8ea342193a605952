"""Paths at continuous angles."""

from streamblocks.estimators.evidence.gridless.estimator import Gridless

__all__ = ["Gridless"]
