"""Estimators by name: ours, and other packages' through the `streamblocks.estimators` entry points."""

import inspect
import json
from dataclasses import dataclass
from pkgutil import resolve_name
from typing import Any

from numpy.typing import ArrayLike

from streamblocks._checks import finite_array
from streamblocks.errors import InputError
from streamblocks.estimators.base import ChannelEstimator
from streamblocks.estimators.blind_spots import warn_of_blind_spots
from streamblocks.estimators.cycle import OnePerMatrix
from streamblocks.phy.antennas import AntennaArray, ArraySpec


@dataclass(frozen=True)
class Traits:
    """What callers need to know of a method.

    place:        of its class, under `streamblocks.estimators`
    counts_beams: its sparsity is a number of beams, so it is told how many a truncated channel keeps
    takes_array:  it uses the geometry, and not only the beam basis that S is in
    warns:        it warns of a poor estimate by itself
    calibrates:   with memory it learns the array's gains, and gives them as `calibrated_array`
    """

    place: str = ""
    counts_beams: bool = True
    takes_array: bool = False
    warns: bool = False
    calibrates: bool = False


_BUILT_IN = {
    "dc-gpsr": Traits("sparse.dc_gpsr:DcGpsr"),
    "dldc-gpsr": Traits("paper.dldc_gpsr:DlDcGpsr"),
    "sldc-gpsr-basic": Traits("paper.sldc_gpsr_basic:SlDcGpsrBasic"),
    "sldc-gpsr-bb": Traits("paper.sldc_gpsr_bb:SlDcGpsrBb"),
    "gpsr": Traits("paper.gpsr:Gpsr"),
    "ista": Traits("paper.ista:Ista"),
    "omp": Traits("sparse.omp:Omp"),
    "sd": Traits("baselines.sd:SupportDetection", takes_array=True),
    "scampi": Traits("baselines.scampi:Scampi", takes_array=True),
    "ls": Traits("baselines.ls:LeastSquares"),
    "lmmse": Traits("baselines.lmmse:Lmmse"),
    "gridless": Traits("evidence.gridless:Gridless", counts_beams=False, takes_array=True),
    "sbl": Traits("evidence.sbl:Sbl", counts_beams=False, takes_array=True),
    "auto": Traits("evidence.auto:Auto", counts_beams=False, takes_array=True, warns=True, calibrates=True),
}


def traits(method: str) -> Traits:
    return _BUILT_IN.get(method, Traits())


def default_method(sparsity: int | None) -> str:
    return "auto" if sparsity is None else "dc-gpsr"


def parse_method(text: str) -> tuple[str, dict[str, Any]]:
    """The name and the options in "name:key=value,key=value". A value is JSON, or else text.

    Colons may stand for the commas.
    """
    name, colon, rest = text.partition(":")
    options = {}
    for pair in _split(rest, ",:") if colon else ():
        key, equals, value = pair.partition("=")
        if not key or not equals:
            raise InputError(f"method {text!r}: write options as {name}:key=value, not {pair!r}")
        try:
            options[key.replace("-", "_")] = json.loads({"True": "true", "False": "false"}.get(value, value))
        except (ValueError, RecursionError):
            options[key.replace("-", "_")] = value
    return name, options


def split_methods(text: str) -> list[str]:
    """The methods in a list such as "omp,gpsr:rho=1,tolerance=2,ls", each with its options."""
    found: list[str] = []
    for piece in filter(None, _split(text, ",")):
        if found and "=" in piece.partition(":")[0]:
            found[-1] += f",{piece}"
        else:
            found.append(piece)
    return found


def _split(text: str, separators: str) -> list[str]:
    """At the separators that stand outside the brackets of a JSON value."""
    pieces, depth = [""], 0
    for char in text:
        depth += (char in "[{") - (char in "]}")
        if char in separators and depth <= 0:
            pieces.append("")
        else:
            pieces[-1] += char
    return pieces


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
            return resolve_name(f"streamblocks.estimators.{_BUILT_IN[method].place}")
        if plugin := _plugins().get(method):
            return _load_plugin(plugin)
    raise InputError(f"unknown method {method!r}; choose from {', '.join(methods())}")


def create(
    method: str, S: ArrayLike, sparsity: int | None = None, *, array: ArraySpec = None, **options: Any
) -> ChannelEstimator:
    """An estimator for R = S H + W, with S (L, Nt) or a cycle of them, real or complex and at any scale.

    `sparsity` counts complex beams; without it the method picks from the data. `array` is the one whose beam
    basis S and H are in, linear by default. `options` go to the method.
    """
    estimator = construct(method, S, sparsity, array, options)
    spots = estimator._allow_for_blind_spots(AntennaArray.parse(array).sized(estimator.antennas))
    warn_of_blind_spots(spots, estimator.S.shape)
    return estimator


def construct(
    method: str, S: ArrayLike, sparsity: int | None, array: ArraySpec, options: dict[str, Any]
) -> ChannelEstimator:
    """`create` without the look at the pilots, which takes milliseconds and changes only the prediction."""
    found, matrix = estimator_class(method), finite_array("S", S)
    if matrix.ndim not in (2, 3) or not matrix.size:
        raise InputError(
            f"S must be (pilot length, antennas) or a cycle of those, but its shape is {matrix.shape}"
        )
    array = AntennaArray.parse(array).sized(matrix.shape[-1])
    if traits(method).takes_array:
        options = options | {"array": array}
    try:
        inspect.signature(found).bind(S, sparsity=sparsity, **options)
    except TypeError as error:
        raise InputError(f"method {method!r} {error}") from None

    def build(S: ArrayLike) -> ChannelEstimator:
        built = found(S, sparsity=sparsity, **options)
        built._method = method
        return built

    return build(S) if matrix.ndim == 2 or found._takes_cycle else OnePerMatrix(list(map(build, matrix)))
