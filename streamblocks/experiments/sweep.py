"""What a sweep measures."""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import InitVar, dataclass
from functools import partial
from numbers import Number
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from streamblocks._checks import finite_number, numeric_array, positive_number, whole_number
from streamblocks.errors import InputError
from streamblocks.estimators.registry import MethodSpec
from streamblocks.feedback.coders import CodecSpec
from streamblocks.feedback.precoding import MAX_USERS
from streamblocks.phy.antennas import ArraySpec
from streamblocks.phy.channels.delays import Multipath
from streamblocks.phy.channels.ends import RX_ANTENNAS, DefaultCount
from streamblocks.phy.pilots import EVERY_PORT, MAX_CYCLE
from streamblocks.phy.quantiser import MAX_BITS

MAX_POINTS = 10_000
MAX_SAMPLES = 100_000
MAX_ANTENNAS, MAX_RX_ANTENNAS = 2**14, 256

AXES = ("methods", "snr_db", "pilot_lengths", "matrices", "channels", "adc_bits", "feedback")

ChannelSpec = str | os.PathLike[str] | ArrayLike

_WIDEBAND_DEFAULTS = {"methods": ("auto", "dc-gpsr", "lmmse", "ls"), "channels": ("paths",)}
_FEEDBACK_DEFAULTS = {"methods": ("ls",), "snr_db": (20,), "matrices": (EVERY_PORT,)}
FEEDBACK_FIELDS = ("feedback", "users", "subbands", "layers", "feedback_delay", "precoder")
_WHOLE_RANGES = {
    "layers": (1, None),
    "feedback_delay": (0, None),
    "samples": (1, MAX_SAMPLES),
    "seed": (0, 2**63),
    "pilot_cycle": (1, MAX_CYCLE),
    "paths": (1, 256),
    "keep_beams": (1, None),
    "subpaths": (1, 256),
    "coherence": (1, 2**31),
}


@dataclass(frozen=True, kw_only=True)
class Sweep:
    """Every combination of the first six fields and `feedback` is a point. Each takes a list or one value.

    methods:       estimators or bounds, each with its options: "omp", "gpsr:rho=cv", "true-support", "crb";
                   or your own class, function f(S, R) or "file.py:Name"
    snr_db:        |S H|^2 / E|W|^2 of each burst
    pilot_lengths: L
    matrices:      types of S, as `Pilots.draw` names them; or "every-port", which has a length of its own;
                   or your own pilots (Nt, L), as a file or an array, whose first columns are used
    channels:      "sparse" (the paper's), "paths", "clusters", "fading", "lens", "rayleigh",
                   "cdl-a" to "cdl-e", a file, or an antenna-domain array (bursts, Nt) or (bursts, Nr, Nt)
    adc_bits:      of the receiver's converter, as in the block `Adc`; 0 is ideal

    `methods`, `matrices` and `channels` also take a dict, whose keys are the names in the results.

    samples:       bursts a point; a file or an array gives its first that many, or all that it has
    antennas:      Nt; by default the array's, or else 256 for a model and a file's own
    array:         the transmit antennas, as an `AntennaArray` or its spec; linear by default
    rx_array:      the receive antennas. One that has a size sets `rx_antennas`
    spacing:       in wavelengths, for each of those specs that it fits: one number, or one for each axis
    pilot_cycle:   how many matrices take turns, burst by burst
    sparsity:      a number of beams to tell every method, or "auto" to tell none. By default all but
                   gridless, sbl and auto are told `keep_beams` on "sparse" channels, and nothing on others
    tell_noise:    give the methods each burst's noise variance
    coherence:     symbols in a coherence block, for the rates
    band:          subcarriers, over which the pilots are spread evenly. Channels are then (Nr, Nt, band), and
                   the defaults are "paths" with auto, dc-gpsr, lmmse and ls
    normalise_channels: scale each file or array to the mean power of the simulated channels
    impairment:    your function f(Y) or f(Y, rng), which gives a received burst (Nr, L) with a fault of the
                   radio. It acts on the antennas, after the noise and before the converter
    timing:        give each point its `seconds_per_burst`
    keep_errors:   give each point its `errors`, one a burst

    feedback:      codecs, as `feedback.Encoder` takes them. The estimates are then reported and precoded, and
                   points gain sgcs and sum_rate. The defaults become ls with every-port pilots at 20 dB
    users:         with feedback. Files and arrays are then (bursts, users, Nr, Nt, band), or without band

    `subbands`, `layers`, `feedback_delay` and `precoder` are as in the flowgraph fdd.
    `paths`, `keep_beams`, `subpaths`, `spread_deg`, `doppler`, `speed` and `delay_spread` shape the models.
    `variable`, `antenna_axis` and `subcarrier_axis` say how to read the files.
    `Sweep(**results.setting)` is the sweep that gave those results.
    """

    methods: Sequence[MethodSpec] | Mapping[str, MethodSpec] = ("dc-gpsr", "omp", "sldc-gpsr-bb", "gpsr")
    snr_db: Sequence[float] = (10, 20, 30, 40)
    pilot_lengths: Sequence[int] = (DefaultCount(128),)
    matrices: Sequence[ChannelSpec] | Mapping[str, ChannelSpec] | np.ndarray = ("gaussian",)
    channels: Sequence[ChannelSpec] | Mapping[str, ChannelSpec] | np.ndarray = ("sparse",)
    adc_bits: Sequence[int] = (0,)

    samples: int = 200
    seed: int = 0
    antennas: int | None = None
    rx_antennas: int = RX_ANTENNAS
    array: ArraySpec = None
    rx_array: ArraySpec = None
    spacing: float | Sequence[float] | None = None
    pilot_cycle: int = 1
    sparsity: int | str | None = None
    tell_noise: bool = False
    coherence: int = 600

    paths: int = 3
    keep_beams: int = 16
    subpaths: int = 10
    spread_deg: float = 5.0
    doppler: float = 0.01
    variable: str | None = None
    antenna_axis: int | None = None

    band: int | None = None
    delay_spread: float | None = None
    subcarrier_axis: int | None = None
    speed: float | None = None

    feedback: Sequence[CodecSpec] | Mapping[str, CodecSpec] = ()
    users: int | None = None
    subbands: int | None = None
    layers: int = 1
    feedback_delay: int = 0
    precoder: str = "rzf"

    normalise_channels: bool = False
    impairment: Callable[..., ArrayLike] | None = None
    timing: bool = False
    keep_errors: bool = False

    # The other entries of a stored setting.
    sources: InitVar[Mapping[str, Mapping[str, str]] | None] = None
    release: InitVar[object] = None
    checksums: InitVar[object] = None
    array_checksums: InitVar[object] = None
    matrix_checksums: InitVar[object] = None
    method_checksums: InitVar[object] = None
    models: InitVar[object] = None
    horizons: InitVar[object] = None

    def __post_init__(self, sources: Mapping[str, Mapping[str, str]] | None, *_: object) -> None:
        for field, named in (sources or {}).items():
            if isinstance(names := getattr(self, field), str):
                object.__setattr__(self, field, named.get(names, names))
            elif isinstance(names, list) and all(isinstance(name, str) for name in names):
                object.__setattr__(self, field, {name: named.get(name, name) for name in names})
        self._settle_feedback()
        self._settle_band()
        checked: dict[str, Any] = {
            name: whole_number(name, getattr(self, name), *limits) for name, limits in _WHOLE_RANGES.items()
        }
        axes: dict[str, Any] = {
            "methods": _named_axis("methods", self.methods, _method),
            "snr_db": _axis("snr_db", self.snr_db, partial(finite_number, low=-300, high=300)),
            "pilot_lengths": _axis("pilot_lengths", self.pilot_lengths, _length),
            "matrices": _named_axis("matrices", _channel_sets(self.matrices), _channel_set),
            "adc_bits": _axis("adc_bits", self.adc_bits, partial(whole_number, low=0, high=MAX_BITS)),
            "channels": _named_axis("channels", _channel_sets(self.channels), _channel_set),
        }
        if (points := math.prod(map(len, axes.values())) * (len(self.feedback) or 1)) > MAX_POINTS:
            raise InputError(f"the sweep has {points} points, which is over the limit of {MAX_POINTS}")
        if (longest := max(axes["pilot_lengths"])) > self.coherence * (self.band or 1):
            raise InputError(f"{longest} pilots do not fit in a coherence block of {self.coherence} symbols")
        if self.antennas is not None:
            checked["antennas"] = whole_number("antennas", self.antennas, high=MAX_ANTENNAS)
        if not isinstance(self.rx_antennas, DefaultCount):
            checked["rx_antennas"] = whole_number("rx_antennas", self.rx_antennas, high=MAX_RX_ANTENNAS)
        for name in ("array", "rx_array"):
            if isinstance(spec := getattr(self, name), os.PathLike):
                checked[name] = os.path.join(os.curdir, spec)  # so that a file called 8x8 stays a file
        if self.spacing is not None:
            steps = np.atleast_1d(np.array(self.spacing, object))
            checked["spacing"] = tuple(positive_number("spacing", step) for step in steps)
        if self.sparsity not in (None, "auto"):
            checked["sparsity"] = whole_number("sparsity", self.sparsity)
        if self.impairment is not None and not callable(self.impairment):
            raise InputError(
                f"the impairment must be a function, given from Python, not {self.impairment!r:.40}"
            )
        for name in ("tell_noise", "normalise_channels", "timing", "keep_errors"):
            checked[name] = bool(getattr(self, name))
        checked["spread_deg"] = finite_number("spread_deg", self.spread_deg, 0, 180)
        if self.speed is not None:
            checked["speed"] = finite_number("speed", self.speed, 0)
        checked["doppler"] = finite_number("doppler", self.doppler, 0, 1)
        for name, value in {**checked, **axes}.items():
            object.__setattr__(self, name, value)

    def _settle_feedback(self) -> None:
        if not self.feedback:
            object.__setattr__(self, "feedback", ())
            if given := [name for name in FEEDBACK_FIELDS if getattr(self, name) != getattr(Sweep, name)]:
                raise InputError(f"{given[0]} needs feedback, which names the codecs")
            return
        settled: dict[str, Any] = {"feedback": _named_axis("feedback", self.feedback, _method)}
        for name, most in (("users", MAX_USERS), ("subbands", None)):
            if getattr(self, name) is not None:
                settled[name] = whole_number(name, getattr(self, name), high=most)
        self._settle(settled, _FEEDBACK_DEFAULTS)

    def _settle_band(self) -> None:
        if (multipath := Multipath.of(self.band, self.delay_spread, 1)) is None:
            if self.subcarrier_axis is not None:
                raise InputError("a subcarrier axis needs the band, which is its size")
            return
        self._settle({"band": multipath.band, "delay_spread": multipath.spread}, _WIDEBAND_DEFAULTS)

    def _settle(self, values: dict[str, Any], defaults: Mapping[str, Any]) -> None:
        """Set the values, and the defaults of fields that were not given."""
        unset = {name: each for name, each in defaults.items() if getattr(self, name) is getattr(Sweep, name)}
        for name, value in (unset | values).items():
            object.__setattr__(self, name, value)


def _axis(name: str, values: Any, check: Callable[[str, Any], Any]) -> tuple[Any, ...]:
    """The checked values in their order, each once."""
    if np.ndim(values) == 0:
        values = [values]
    if not len(values):
        raise InputError(f"{name} is empty")
    return tuple(dict.fromkeys(check(name, value) for value in values))


def _named_axis(name: str, values: Any, check: Callable[[str, Any], Any]) -> tuple[Any, ...] | dict[str, Any]:
    """As `_axis`, for values that may be code or arrays, and may come with their names."""
    if isinstance(values, Mapping) and values:
        return {_text(f"the keys of {name}", key): check(name, value) for key, value in values.items()}
    if isinstance(values, str) or callable(values) or not isinstance(values, Collection):
        values = [values]
    if not len(values):
        raise InputError(f"{name} is empty")
    checked = [check(name, value) for value in values]
    return tuple({value if isinstance(value, str) else id(value): value for value in checked}.values())


def _length(name: str, value: Any) -> int:
    return value if isinstance(value, DefaultCount) else whole_number(name, value)


def _method(name: str, value: Any) -> MethodSpec:
    if not (isinstance(value, str) or callable(value)):
        raise InputError(f"{name} must hold names, classes or functions, not {type(value).__name__}")
    return str(value) if isinstance(value, str) else value


def _channel_sets(values: Any) -> Any:
    """An array of numbers, or a list of vectors, is one set of channels or one matrix."""
    if isinstance(values, list | tuple):
        nested = (each[0] if isinstance(each, list | tuple) and each else each for each in values)
        is_one_set = values and all(isinstance(each, Number) or np.ndim(each) == 1 for each in nested)
        return [values] if is_one_set else values
    return [values] if hasattr(values, "__array__") and np.asarray(values).dtype.kind not in "UO" else values


def _channel_set(name: str, value: Any) -> str | np.ndarray:
    return str(value) if isinstance(value, str | os.PathLike) else numeric_array(name, value)


def _text(name: str, value: Any) -> str:
    if not isinstance(value, str | os.PathLike):
        raise InputError(f"{name} must hold names, not {value!r}")
    return str(value)
