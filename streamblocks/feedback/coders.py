"""The two ends of the feedback link, for a codec that is ours or the user's own."""

from __future__ import annotations

import inspect
from pkgutil import resolve_name
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from streamblocks._checks import finite_array, numeric_array, whole_number
from streamblocks._loading import load_reference, parse_spec
from streamblocks.errors import FormatError, InputError
from streamblocks.feedback.codec import MAX_LAYERS, Codec, Setting, subband_width
from streamblocks.phy.antennas import ArraySpec
from streamblocks.phy.channels.ends import ANTENNAS, sized_array

CodecSpec = str | type[Codec]
_EndType = TypeVar("_EndType", bound="_End")

CODECS = {
    "type1": "type1:TypeI",
    "etype2": "etype2.codec:EnhancedTypeII",
    "adaptive": "adaptive.codec:Adaptive",
    "ideal": "codec:Ideal",
}
MAX_ENTRIES = 2**18  # antennas x layers x subbands


def resolve_codec(spec: CodecSpec) -> tuple[type[Codec], dict[str, Any]]:
    """The class, and the options that were named with it."""
    found: Any = spec
    options: dict[str, Any] = {}
    if isinstance(spec, str):
        name, options = parse_spec(spec, "codec", lambda name: name in CODECS or name in _plugins())
        if name in CODECS:
            found = resolve_name(f"streamblocks.feedback.{CODECS[name]}")
        elif reference := name if ":" in name else _plugins().get(name):
            found = load_reference(reference, "codec")
        else:
            raise InputError(
                f"unknown codec {name!r}; choose from {', '.join([*CODECS, *_plugins()])}, "
                "or name your own as file.py:Name or module:Name"
            )
    if not (isinstance(found, type) and issubclass(found, Codec)) or inspect.isabstract(found):
        raise InputError(f"codec {spec!r} must be a subclass of feedback.Codec with encode and decode")
    return found, options


def _plugins() -> dict[str, str]:
    from importlib.metadata import entry_points  # slow to import, and our own codecs do not need it

    return {point.name: point.value for point in entry_points(group="streamblocks.codecs")}


class _End:
    def __init__(
        self,
        codec: CodecSpec,
        array: ArraySpec = "linear",
        subbands: int = 1,
        layers: int = 1,
        *,
        antennas: int = ANTENNAS,
        name: str | None = None,
        **options: Any,
    ) -> None:
        sized = sized_array(array, antennas, "antennas")
        layers = whole_number("layers", layers, high=min(MAX_LAYERS, sized.geometry.antennas))
        most_subbands = MAX_ENTRIES // (sized.geometry.antennas * layers)
        self.setting = Setting(sized, whole_number("subbands", subbands, high=most_subbands), layers)
        kind, named = resolve_codec(codec)
        self.name = name or (codec if isinstance(codec, str) else kind.__name__)
        self._options = options | named
        try:
            inspect.signature(kind).bind(self.setting, **self._options)
        except TypeError as error:
            raise InputError(f"codec {self.name!r} {error}") from None
        self.codec = kind(self.setting, **self._options)

    def restarted(self: _EndType) -> _EndType:
        """One like it that has seen no report."""
        setting = self.setting.array, self.setting.subbands, self.setting.layers
        return type(self)(type(self.codec), *setting, name=self.name, **self._options)

    def __str__(self) -> str:
        antennas, layers, subbands = self.setting.shape
        return f"{self.name}, Nt = {antennas}, {subbands} subbands, {layers} layer{'s' * (layers > 1)}"


class Encoder(_End):
    """A user's end: channels in, reports out. A codec with memory needs one for each user.

    codec:    "type1", "etype2:combination=4", "adaptive:bits=134" or "ideal"; or your own subclass of
              `Codec`, also as file.py:Name or module:Name
    array:    the base station's antennas, as an `AntennaArray` or its spec
    subbands: equal parts of the band, each of which gets a precoder
    layers:   streams for this user, 1 to 4
    antennas: Nt, unless `array` has a size
    name:     for messages; by default the codec's
    options:  passed to the codec
    """

    def encode(self, H: ArrayLike) -> np.ndarray:
        """A row of 0 and 1 for an antenna-domain channel (Nr, Nt, band) or (Nr, Nt)."""
        channel = finite_array("the channel", H)
        self.require_fitting(channel.shape)
        bits = np.asarray(self.codec.encode(np.atleast_3d(channel)))
        if not (bits.size and _is_bits(bits)):
            raise InputError(f"codec {self.name!r} must encode to a row of 0 and 1, not {_described(bits)}")
        return bits.astype(np.uint8)

    def require_fitting(self, shape: tuple[int, ...]) -> None:
        """Refuse channels of this shape if they cannot be encoded."""
        antennas, layers, subbands = self.setting.shape
        if len(shape) not in (2, 3) or shape[1] != antennas or 0 in shape:
            raise InputError(
                f"the channel must be (Nr, {antennas}, band) or (Nr, {antennas}) for the array "
                f"{self.setting.array}, not {shape}; `array` or `antennas` sets Nt"
            )
        subband_width(shape[2] if len(shape) == 3 else 1, subbands)
        if shape[0] < layers:
            raise InputError(f"{layers} layers need as many receive antennas, but the channel has {shape[0]}")


class Decoder(_End):
    """The base station's end for one user: reports in, precoders out. It takes the arguments of `Encoder`.

    has_report: whether any report has been decoded yet
    rejected:   how many reports were cut or corrupted in a way that showed. They count as lost
    """

    rejected = 0
    _latest: np.ndarray | None = None

    @property
    def has_report(self) -> bool:
        return self._latest is not None

    def decode(self, bits: ArrayLike | None) -> np.ndarray:
        """W (Nt, layers, subbands) with unit columns.

        None, or no bits, is a lost report. It gives the last W again, or at first one antenna for each layer.
        """
        report = np.empty(0) if bits is None else numeric_array("a report", bits)
        if not _is_bits(report):
            raise InputError(f"a report is a row of 0 and 1, not {_described(report)}")
        if report.size:
            try:
                self._latest = self._with_unit_columns(self.codec.decode(report.astype(np.uint8)))
            except FormatError:
                self.rejected += 1
        if self._latest is None:
            antennas, layers, subbands = self.setting.shape
            return np.eye(antennas, layers, dtype=complex)[..., np.newaxis].repeat(subbands, axis=-1)
        return self._latest.copy()

    def _with_unit_columns(self, decoded: ArrayLike) -> np.ndarray:
        W = finite_array(f"the precoder from codec {self.name!r}", decoded).astype(complex)
        if W.shape != self.setting.shape:
            raise InputError(
                f"codec {self.name!r} must decode to (Nt, layers, subbands) = {self.setting.shape}, "
                f"not {W.shape}"
            )
        if not (norms := np.linalg.norm(W, axis=0)).all():
            raise FormatError("the report names no direction")
        return W / norms


def _described(values: np.ndarray) -> str:
    return f"{values.dtype} {values.shape} that begins {values.ravel()[:4].tolist()}"


def _is_bits(values: np.ndarray) -> bool:
    return values.ndim == 1 and bool(((values == 0) | (values == 1)).all())
