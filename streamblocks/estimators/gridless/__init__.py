"""Paths at continuous angles."""

from streamblocks.estimators.gridless.estimator import Gridless

__all__ = ["Gridless"]
