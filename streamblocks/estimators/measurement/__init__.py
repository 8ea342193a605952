"""The pilots as a linear operator, and the tables that are made of them."""

from streamblocks.estimators.measurement.operator import Measurement

__all__ = ["Measurement"]
