"""`auto` for pilots that have subcarriers."""

from streamblocks.estimators.wideband.auto.estimator import WidebandAuto

__all__ = ["WidebandAuto"]
