"""DC-GPSR in the angle-delay domain."""

from streamblocks.estimators.wideband.dc_gpsr.estimator import WidebandDcGpsr

__all__ = ["WidebandDcGpsr"]
