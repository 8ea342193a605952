from streamblocks.options import add_estimator_options, build_estimator, place_estimator

__all__ = ["add_estimator_options", "build_estimator", "place_estimator"]
