"""Checks on methods that others wrote: what they return, and whether they keep state."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np

from streamblocks._checks import numeric_array
from streamblocks.errors import InputError
from streamblocks.estimators.result import BurstEstimates


def is_outside(code: Callable[..., Any]) -> bool:
    return not str(code.__module__).startswith("streamblocks.")


def may_keep_state(estimator: object) -> bool:
    """Whether it is an outside method that does not say if it is stateful."""
    estimator = getattr(estimator, "_first", estimator)
    if getattr(estimator, "_state_is_undeclared", False):
        return True
    theirs = [kind for kind in type(estimator).__mro__[:-1] if is_outside(kind) and kind.__module__ != "abc"]
    return bool(theirs) and not any("stateful" in vars(each) for each in (estimator, *theirs))


def checked_result(method: str, result: Any, shape: tuple[int, ...]) -> BurstEstimates:
    """What `solve` returned for channels of this shape, with its fields as arrays."""
    if not isinstance(result, BurstEstimates):
        raise InputError(f"method {method!r} returned {type(result).__name__}, not BurstEstimates")
    per_burst = ["iterations", "converged", "noise_var"] + ["predicted_nmse"] * (
        result.predicted_nmse is not None
    )
    fields: dict[str, Any] = {}
    for name, wanted in {"channel": shape, **dict.fromkeys(per_burst, shape[:1])}.items():
        values = fields[name] = numeric_array(f"the {name} of method {method!r}", getattr(result, name))
        if name != "channel" and values.size in (1, shape[0]):
            values = fields[name] = np.resize(values, wanted)
        if values.shape != wanted:
            axes = f"(bursts, Nr, Nt{', band' * (len(shape) > 3)})" if name == "channel" else "(bursts,)"
            raise InputError(
                f"method {method!r} returned {name} as {values.dtype} {values.shape}, "
                f"but it must be numbers {axes}: {wanted}"
            )
    if not (finite := np.isfinite(fields["channel"])).all():
        where = tuple(np.argwhere(~finite)[0].tolist())
        raise InputError(f"method {method!r} returned NaN or infinity in its channel, first at index {where}")
    return dataclasses.replace(result, **fields)
