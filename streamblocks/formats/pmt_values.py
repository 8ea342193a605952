"""PMT values as the plain values that a frame's tags hold, and back."""

from typing import Any

import numpy as np

from streamblocks.errors import FormatError
from streamblocks.formats.pmt import MAX_VALUES

_TIME_KEYS = ("rx_time", "tx_time")


def to_plain(value: Any) -> Any:
    """Sequences become lists, a u8 vector bytes, and anything complex {"real": ..., "imag": ...}."""
    match value:
        case dict():
            return {key: to_plain(item) for key, item in value.items()}
        case list() | tuple():
            return [to_plain(item) for item in value]
        case complex():
            return {"real": value.real, "imag": value.imag}
        case np.ndarray() if value.dtype == np.uint8:
            return value.tobytes()
        case np.ndarray() if value.size > MAX_VALUES:
            raise FormatError(f"a tag's vector of {value.size} values is over the limit of {MAX_VALUES}")
        case np.ndarray() if value.dtype.kind == "c":
            return {"real": value.real.tolist(), "imag": value.imag.tolist()}
        case np.ndarray() | np.generic():
            return value.tolist()
    return value


def from_plain(key: Any, value: Any) -> Any:
    """What GNU Radio expects under `key`: times are (uint64, double) tuples, and complex values complex."""
    match value:
        case [int(seconds), float() | int() as fraction] if key in _TIME_KEYS and 0 <= seconds < 2**64:
            return np.uint64(seconds), float(fraction)
        case {"real": float(real), "imag": float(imag)} if len(value) == 2:
            return complex(real, imag)
        case {"real": list(real), "imag": list(imag)} if len(value) == 2 and _same_floats(real, imag):
            return np.array(list(map(complex, real, imag)), np.complex64)
        case dict():
            return {name: from_plain(name, item) for name, item in value.items()}
        case list():
            return [from_plain(None, item) for item in value]
    return value


def _same_floats(real: list[Any], imag: list[Any]) -> bool:
    return len(real) == len(imag) and all(isinstance(part, float) for part in real + imag)
