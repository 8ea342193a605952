"""The estimator with nothing to tune."""

from streamblocks.estimators.evidence.auto.estimator import Auto

__all__ = ["Auto"]
