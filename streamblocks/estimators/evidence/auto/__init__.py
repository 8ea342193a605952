"""The estimator with nothing to tune."""

from streamblocks.estimators.auto.estimator import Auto

__all__ = ["Auto"]
