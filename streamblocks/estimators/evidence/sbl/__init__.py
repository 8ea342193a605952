"""Sparse Bayesian learning of an angular power profile."""

from streamblocks.estimators.evidence.sbl.estimator import Sbl

__all__ = ["Sbl"]
