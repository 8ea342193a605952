"""DC-GPSR in the angle-delay domain."""

from streamblocks.estimators.dc_gpsr.matrix_free import WidebandDcGpsr

__all__ = ["WidebandDcGpsr"]
