"""Estimators by name: ours, other packages' through entry points, and the user's own."""

import inspect
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import partial
from pkgutil import resolve_name
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from streamblocks._checks import finite_array
from streamblocks._loading import load_reference, parse_spec
from streamblocks._loading import split_specs as split_methods  # noqa: F401
from streamblocks.errors import InputError
from streamblocks.estimators.base import ChannelEstimator
from streamblocks.estimators.coherence import warn_of_ambiguity
from streamblocks.estimators.cycle import OnePerMatrix
from streamblocks.estimators.function import FunctionEstimator, keywords_of, signature_of
from streamblocks.phy import Pilots
from streamblocks.phy.antennas import AntennaArray, ArraySpec


@dataclass(frozen=True)
class Traits:
    """What callers need to know of a method.

    flat, wideband: its class in this package for flat channels, and for pilots with subcarriers
    counts_beams:   its sparsity is a number of beams, so it is told how many a truncated channel keeps
    takes_array:    it uses the geometry, and not only the beam basis that S is in
    warns:          it warns of a poor estimate by itself
    calibrates:     with memory it learns the array's gains, and gives them as `calibrated_array`
    """

    flat: str = ""
    wideband: str = ""
    counts_beams: bool = True
    takes_array: bool = False
    warns: bool = False
    calibrates: bool = False

    @property
    def is_built_in(self) -> bool:
        return bool(self.flat or self.wideband)


def _on_any_pilots(location: str, **traits: bool) -> Traits:
    return Traits(location, location, **traits)


_BUILT_IN = {
    "dc-gpsr": _on_any_pilots("dc_gpsr.estimator:DcGpsr", takes_array=True),
    "dldc-gpsr": Traits("paper.dldc_gpsr:DlDcGpsr"),
    "sldc-gpsr-basic": Traits("paper.sldc_gpsr_basic:SlDcGpsrBasic"),
    "sldc-gpsr-bb": Traits("paper.sldc_gpsr_bb:SlDcGpsrBb"),
    "gpsr": Traits("paper.gpsr:Gpsr"),
    "ista": Traits("paper.ista:Ista"),
    "omp": _on_any_pilots("dc_gpsr.estimator:Omp"),
    "sd": Traits("baselines.sd:SupportDetection", takes_array=True),
    "scampi": Traits("baselines.scampi:Scampi", takes_array=True),
    "ls": Traits("baselines.ls:LeastSquares", "baselines.interpolation:InterpolatedLeastSquares"),
    "lmmse": Traits("baselines.lmmse:Lmmse", "baselines.wiener:WidebandLmmse"),
    "window": Traits("", "baselines.window:DelayWindowed"),
    "gridless": _on_any_pilots("auto.single_model:Gridless", counts_beams=False, takes_array=True),
    "sbl": _on_any_pilots("auto.single_model:Sbl", counts_beams=False, takes_array=True),
    "auto": _on_any_pilots(
        "auto.estimator:Auto", counts_beams=False, takes_array=True, warns=True, calibrates=True
    ),
}


@dataclass(frozen=True, eq=False)
class Method:
    """A `ChannelEstimator` class or a function f(S, R), with the options that were named with it.

    is_own: the user gave the code itself, or where it is, and not the name of something installed
    """

    name: str
    code: Callable[..., Any]
    traits: Traits = Traits()
    options: dict[str, Any] = field(default_factory=dict)
    is_own: bool = False

    def takes(self, keyword: str) -> bool:
        return keyword in keywords_of(self.code)


MethodSpec = str | Callable[..., Any] | Method


def default_method(sparsity: int | None) -> str:
    return "auto" if sparsity is None else "dc-gpsr"


def parse_method(text: str) -> tuple[str, dict[str, Any]]:
    """The name and the options in "name:key=value,key=value"."""
    return parse_spec(text, "method", lambda name: name in _BUILT_IN or name in _plugins())


def _plugins() -> dict[str, Any]:
    from importlib.metadata import entry_points  # slow to import, and built-in methods do not need it

    return {point.name: point for point in entry_points(group="streamblocks.estimators")}


def methods(*, wideband: bool = False) -> list[str]:
    """Every name that `create` takes for flat channels, or for pilots with subcarriers."""
    if wideband:
        return [name for name, traits in _BUILT_IN.items() if traits.wideband]
    return [
        *(name for name, traits in _BUILT_IN.items() if traits.flat),
        *(name for name in _plugins() if name not in _BUILT_IN),
    ]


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
            return resolve_name(
                f"streamblocks.estimators.{_BUILT_IN[method].flat or _BUILT_IN[method].wideband}"
            )
        if plugin := _plugins().get(method):
            return _load_plugin(plugin)
    raise InputError(
        f"unknown method {method!r}; choose from {', '.join(methods())}, "
        "or name your own as file.py:Name or module:Name"
    )


def resolve(method: MethodSpec) -> Method:
    """From a name with its options, a class, a function, or a `functools.partial` of one of those two."""
    if isinstance(method, Method):
        return method
    if isinstance(method, ChannelEstimator):
        raise InputError(f"give the class {type(method).__name__} as the method, and not an instance of it")
    if callable(method):
        return _own(method, None)
    name, options = parse_method(method) if isinstance(method, str) else (method, {})
    if isinstance(name, str) and ":" in name:
        found = _own(load_reference(name, "method"), name)
        return replace(found, options=found.options | options)
    kind = estimator_class(name)
    return Method(
        name, kind, _BUILT_IN.get(name) or replace(_outside_traits(kind), counts_beams=True), options
    )


def by_label(given: Iterable[MethodSpec], reserved: Iterable[str] = ()) -> dict[str, MethodSpec]:
    """Each method once. Text is its own label, and code gets one that is not in use or `reserved`."""
    specs = list(given)
    taken = {*reserved, *(spec for spec in specs if isinstance(spec, str))}
    labelled: dict[str, MethodSpec] = {}
    for spec in specs:
        if isinstance(spec, str):
            labelled[spec] = spec
        elif not any(spec is other for other in labelled.values()):
            method = resolve(spec)
            shown = ",".join(f"{key}={each!s}" for key, each in method.options.items() if np.isscalar(each))
            labelled[unused_label(method.name + f":{shown}" * bool(shown), {*taken, *labelled})] = spec
    return labelled


def unused_label(label: str, taken: set[str]) -> str:
    numbered = (f"{label} {number}" for number in range(2, len(taken) + 2))
    return next(each for each in (label, *numbered) if each not in taken)


def _own(code: Any, name: str | None) -> Method:
    options: dict[str, Any] = {}
    if isinstance(code, partial) and not code.args and not hasattr(code, "stateful"):
        code, options = code.func, dict(code.keywords)
    if name is None:
        if (ours := _built_in_name(code)) is not None:
            return replace(resolve(ours), options=options)
        name = getattr(getattr(code, "func", code), "__name__", type(code).__name__)
        name = f"own {name}" if name in _BUILT_IN else name
    if not callable(code) or (isinstance(code, type) and not issubclass(code, ChannelEstimator)):
        raise InputError(f"method {name!r} is neither a subclass of ChannelEstimator nor a function f(S, R)")
    return Method(name, code, _outside_traits(code), options, is_own=True)


def _built_in_name(code: Any) -> str | None:
    if isinstance(code, type) and code.__module__.startswith("streamblocks.estimators."):
        return next((name for name in _BUILT_IN if _BUILT_IN[name].flat.endswith(f":{code.__name__}")), None)
    return None


def _outside_traits(code: Callable[..., Any]) -> Traits:
    """What its signature asks for. A subclass of one of ours also has that one's traits."""
    bases = filter(None, map(_built_in_name, getattr(code, "__mro__", ())))
    inherited = next((_BUILT_IN[name] for name in bases), Traits())
    # An `array` with a default of its own is an option that means something else.
    array = keywords_of(code).get("array")
    asks_for_array = array is not None and (array.default is None or array.default is array.empty)
    return replace(
        inherited,
        flat="",
        wideband="",
        counts_beams=inherited.counts_beams and _takes_sparsity(code),
        takes_array=asks_for_array or (inherited.takes_array and array is None and _takes_any_keyword(code)),
    )


def _takes_any_keyword(code: Callable[..., Any]) -> bool:
    return any(each.kind is each.VAR_KEYWORD for each in signature_of(code).parameters.values())


def _takes_sparsity(code: Callable[..., Any]) -> bool:
    return "sparsity" in keywords_of(code) or (isinstance(code, type) and _takes_any_keyword(code))


def for_pilots(method: Method, pilots: Pilots) -> Method:
    """The method as it runs on these pilots, which it may refuse if they have subcarriers."""
    if pilots.band is None:
        return method
    traits = replace(method.traits, counts_beams=False)  # on subcarriers a sparsity counts beam-delay cells
    if traits.wideband:
        return replace(method, code=resolve_name(f"streamblocks.estimators.{traits.wideband}"), traits=traits)
    if traits.is_built_in:
        able = ", ".join(methods(wideband=True))
        raise InputError(f"method {method.name!r} estimates flat channels only; with subcarriers use {able}")
    if not (method.takes("subcarriers") and method.takes("band")):
        raise InputError(
            f"method {method.name!r} estimates flat channels only: to take pilots on subcarriers, it needs "
            "parameters named subcarriers and band"
        )
    return replace(method, traits=traits)


def create(
    method: MethodSpec,
    S: ArrayLike | Pilots,
    sparsity: int | None = None,
    *,
    array: ArraySpec = None,
    **options: Any,
) -> ChannelEstimator:
    """An estimator for R = S H + W, with S (L, Nt) or a cycle of them, real or complex and at any scale.

    `method` is a name, a `ChannelEstimator` class or a function f(S, R). `sparsity` counts complex beams;
    without it the method picks from the data. `array` is the one whose beam basis S and H are in, linear by
    default. `options` go to the method, and those in its name win over them.

    A `Pilots` may stand for both S and `array`. With subcarriers, H then gains a last axis of their band.
    """
    estimator = construct(method, S, sparsity, array, options)
    array = S.array if isinstance(S, Pilots) else AntennaArray.parse(array).sized(estimator.antennas)
    warn_of_ambiguity(estimator._allow_for_ambiguity(array), estimator.S.shape)
    return estimator


def construct(
    method: MethodSpec, S: ArrayLike | Pilots, sparsity: int | None, array: ArraySpec, options: dict[str, Any]
) -> ChannelEstimator:
    """`create` without the look at the pilots, which takes milliseconds and changes only the prediction."""
    found, pilots = resolve(method), S if isinstance(S, Pilots) else None
    if pilots is not None:
        if array is not None:
            raise InputError("give the array to the pilots, or give S in their place")
        found, array, S = for_pilots(found, pilots), pilots.array, pilots.measurement
    band, matrix = pilots.band if pilots else None, finite_array("S", S)
    if found.traits.wideband and not (found.traits.flat or band):
        raise InputError(f"method {found.name!r} needs pilots with subcarriers")
    if matrix.ndim not in (2, 3) or not matrix.size:
        raise InputError(
            f"S must be (pilot length, antennas) or a cycle of those, but its shape is {matrix.shape}"
        )
    options = options | found.options
    if taken := options.keys() & {
        "method",
        "S",
        "array",
        *(("pilots", "subcarriers", "band") if band else ()),
    }:
        hint = "; give the array to the pilots" * ("array" in taken)
        raise InputError(f"method {found.name!r} has no option {min(taken)!r}{hint}")
    told = options.pop("sparsity", sparsity)
    build = partial(_build, found, None if isinstance(told, str) and told == "auto" else told)
    if band and found.traits.wideband:
        if unknown := [key for key in options if not found.takes(key)]:
            raise InputError(f"method {found.name!r} has no option {unknown[0]!r} with subcarriers")
        return build(pilots, options)
    if found.traits.takes_array:
        options["array"] = AntennaArray.parse(array).sized(matrix.shape[-1])
    if pilots is not None and pilots.subcarriers is not None:
        matrices = matrix.reshape(-1, *matrix.shape[-2:])
        each = [
            build(one, options | {"subcarriers": subcarriers.copy(), "band": band}, band)
            for one, subcarriers in zip(
                matrices, np.broadcast_to(pilots.subcarriers, matrices.shape[:2]), strict=True
            )
        ]
        return each[0] if matrix.ndim == 2 else OnePerMatrix(each)
    if matrix.ndim == 2 or getattr(found.code, "_takes_cycle", False):
        return build(S, options)
    return OnePerMatrix([build(one, options) for one in matrix])


def _build(
    method: Method, sparsity: int | None, S: Any, options: dict[str, Any], band: int | None = None
) -> ChannelEstimator:
    """`band` is for the user's own method on subcarriers."""
    code = method.code
    built: ChannelEstimator
    if isinstance(code, type):
        if inspect.isabstract(code):
            raise InputError(f"method {method.name!r} must define solve(self, bursts, noise_var)")
        options = options | ({"sparsity": sparsity} if _takes_sparsity(code) else {})
        _require_fitting_call(method, (S,), options)
        built = code(S, **options)
        if not hasattr(built, "antennas"):
            raise InputError(f"method {method.name!r} must call super().__init__(S, sparsity)")
        built._band = band or built._band
    else:
        known = dict.fromkeys(filter(method.takes, ("sparsity", "noise_var")))
        _require_fitting_call(method, (S, None), known | options)
        built = FunctionEstimator(code, S, sparsity, options, band)
    built._method = method.name
    return built


def _require_fitting_call(method: Method, arguments: tuple[Any, ...], options: dict[str, Any]) -> None:
    try:
        signature_of(method.code).bind(*arguments, **options)
    except TypeError as error:
        call = "" if isinstance(method.code, type) else "cannot be called as f(S, R): "
        raise InputError(f"method {method.name!r} {call}{error}") from None
