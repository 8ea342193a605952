"""Estimators by name: ours, and other packages' through the `streamblocks.estimators` entry points."""

import inspect
from pkgutil import resolve_name
from typing import Any

from numpy.typing import ArrayLike

from streamblocks.errors import InputError
from streamblocks.estimators.base import ChannelEstimator

_BUILT_IN = {
    "dc-gpsr": "sparse.dc_gpsr:DcGpsr",
    "dldc-gpsr": "paper.dldc_gpsr:DlDcGpsr",
    "sldc-gpsr-basic": "paper.sldc_gpsr_basic:SlDcGpsrBasic",
    "sldc-gpsr-bb": "paper.sldc_gpsr_bb:SlDcGpsrBb",
    "gpsr": "paper.gpsr:Gpsr",
    "ista": "paper.ista:Ista",
    "omp": "sparse.omp:Omp",
    "sd": "baselines.sd:SupportDetection",
    "scampi": "baselines.scampi:Scampi",
    "ls": "baselines.ls:LeastSquares",
    "lmmse": "baselines.lmmse:Lmmse",
    "gridless": "evidence.gridless:Gridless",
    "sbl": "evidence.sbl:Sbl",
    "auto": "evidence.auto:Auto",
}


def _plugins() -> dict[str, Any]:
    from importlib.metadata import entry_points  # slow to import, and built-in methods do not need it

    return {point.name: point for point in entry_points(group="streamblocks.estimators")}


def methods() -> list[str]:
    """Every name that `create` takes."""
    return list({**_BUILT_IN, **_plugins()})


def _load_plugin(point: Any) -> type[ChannelEstimator]:
    try:
        loaded = point.load()
    except (ImportError, AttributeError) as error:
        raise InputError(f"method {point.name!r} cannot be loaded from {point.value}: {error}") from error
    if not (isinstance(loaded, type) and issubclass(loaded, ChannelEstimator)):
        raise InputError(f"method {point.name!r} names {point.value}, which is not a ChannelEstimator")
    return loaded


def estimator_class(method: str) -> type[ChannelEstimator]:
    if isinstance(method, str):
        if method in _BUILT_IN:
            return resolve_name(f"streamblocks.estimators.{_BUILT_IN[method]}")
        if plugin := _plugins().get(method):
            return _load_plugin(plugin)
    raise InputError(f"unknown method {method!r}; choose from {', '.join(methods())}")


def create(method: str, S: ArrayLike, sparsity: int | None = None, **options: Any) -> ChannelEstimator:
    """An estimator for R = S H + W, with S (L, Nt) real or complex and at any scale.

    `sparsity` counts complex beams; without it the method picks from the data. `options` go to the method.
    """
    found = estimator_class(method)
    try:
        inspect.signature(found).bind(S, sparsity=sparsity, **options)
    except TypeError as error:
        raise InputError(f"method {method!r} {error}") from None
    return found(S, sparsity=sparsity, **options)
