"""The tuned DC-GPSR: the default estimator when the sparsity is known."""

from streamblocks.estimators.sparse.dc_gpsr.estimator import DcGpsr

__all__ = ["DcGpsr"]
