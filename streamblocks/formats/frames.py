"""One frame as one msgpack map, version 1. docs/reference/formats.md is the specification."""

import math
import reprlib
from typing import Any

import numpy as np

from streamblocks.errors import FormatError
from streamblocks.formats.packing import MAX_FRAME_BYTES, check_frame_bytes, pack, unpack
from streamblocks.frame import Frame

__all__ = ["END", "MAX_FRAME_BYTES", "MAX_NESTING", "decode_frame", "encode_frame"]

VERSION = 1
MAX_NESTING = 32
"""Levels of lists and maps in `tags`, itself included."""
MAX_AXES = 16
MAX_NAME_LENGTH = 64

END = pack({"v": VERSION, "kind": "end"})
"""The message that ends a stream."""

_SCALARS = (str, bytes, int, float, type(None), np.generic)

# A table, because numpy.dtype() would also parse objects, records and sub-arrays.
_DTYPES = {
    name: np.dtype(name)
    for dtype in map(np.dtype, "?" + np.typecodes["AllInteger"] + np.typecodes["AllFloat"])
    for name in (dtype.name, *(order + dtype.str[1:] for order in ("<", ">", "=", "|", "")))
}


def encode_frame(frame: Frame) -> bytes:
    """The message for `frame`. Raises FormatError for one that `decode_frame` would refuse."""
    data = np.asarray(frame.data)
    if data.dtype.str not in _DTYPES:
        raise FormatError(f"a frame's data must be numbers, not values of type {data.dtype}")
    if frame.kind == "end":
        raise FormatError("the kind 'end' is kept for the end of a stream")
    check_frame_bytes(data.nbytes)
    fields = {
        "v": VERSION,
        "kind": _name("kind", frame.kind),
        "seq": _whole("seq", frame.seq),
        "dtype": data.dtype.str,
        "shape": _shape(list(data.shape)),
        "data": data.tobytes(),
    }
    if frame.t_ns is not None:
        fields["t_ns"] = _whole("t_ns", frame.t_ns)
    if frame.tags:
        fields["tags"] = _tags(frame.tags)
    if frame.metrics:
        fields["metrics"] = _metrics(frame.metrics)
    return pack(fields)


def decode_frame(message: bytes | memoryview) -> Frame | None:
    """The frame in `message`, with writable, native-endian data; None for the end of a stream.

    Raises FormatError, and nothing else, for any other bytes.
    """
    fields = unpack(message)
    if not isinstance(fields, dict):
        raise FormatError(f"a frame must be a msgpack map, not {_shown(fields)}")
    try:
        if fields["v"] != VERSION or fields["v"] is True:
            raise FormatError(f"frame version {_shown(fields['v'])} is not supported; v must be {VERSION}")
        if fields["kind"] == "end":
            return None
        t_ns, tags, metrics = fields.get("t_ns"), fields.get("tags"), fields.get("metrics")
        return Frame(
            _name("kind", fields["kind"]),
            _whole("seq", fields["seq"]),
            _array(fields["dtype"], fields["shape"], fields["data"]),
            None if t_ns is None else _whole("t_ns", t_ns),
            {} if tags is None else _tags(tags),
            {} if metrics is None else _metrics(metrics),
        )
    except KeyError as key:
        raise FormatError(f"the frame has no {key}") from None


def _array(type_name: Any, sizes: Any, data: Any) -> np.ndarray:
    dtype = _DTYPES.get(type_name) if isinstance(type_name, str) else None
    if dtype is None:
        raise FormatError(f"dtype must be a numeric NumPy type such as '<c8', not {_shown(type_name)}")
    shape = _shape(sizes)
    if not isinstance(data, bytes):
        raise FormatError(f"data must be msgpack bin, not {_shown(data)}")
    needed = math.prod(shape) * dtype.itemsize
    check_frame_bytes(needed)
    if needed != len(data):
        raise FormatError(f"shape {shape} of {type_name} needs {needed} bytes, but data has {len(data)}")
    if not needed and math.prod(filter(None, shape)) > MAX_FRAME_BYTES:
        raise FormatError(f"shape {shape} is too large, even for an empty array")
    return np.frombuffer(data, dtype).reshape(shape).astype(dtype.newbyteorder("="))


def _shape(sizes: Any) -> list[int]:
    if not isinstance(sizes, list) or len(sizes) > MAX_AXES:
        raise FormatError(f"shape must be a list of at most {MAX_AXES} sizes, not {_shown(sizes)}")
    return [_whole("each size in shape", size) for size in sizes]


def _whole(name: str, value: Any) -> int:
    # JavaScript, Lua and MATLAB clients send whole numbers as floats.
    if type(value) is not int and (
        isinstance(value, np.integer) or (isinstance(value, float) and value.is_integer())
    ):
        value = int(value)
    if type(value) is not int or not 0 <= value < 2**63:
        raise FormatError(f"{name} must be a whole number from 0 to 2^63 - 1, not {_shown(value)}")
    return value


def _name(what: str, value: Any) -> str:
    if not isinstance(value, str) or not 0 < len(value) <= MAX_NAME_LENGTH:
        raise FormatError(f"{what} must be text of 1 to {MAX_NAME_LENGTH} characters, not {_shown(value)}")
    return value


def _tags(tags: Any) -> dict[str, Any]:
    if not isinstance(tags, dict):
        raise FormatError(f"tags must be a map, not {_shown(tags)}")
    _check_plain(tags, 1)
    return tags


def _check_plain(container: Any, level: int) -> None:
    if level > MAX_NESTING:
        raise FormatError(f"tags are nested deeper than the limit of {MAX_NESTING} levels")
    if isinstance(container, dict):
        if not all(isinstance(key, _SCALARS) for key in container):
            raise FormatError("a map in tags has a key that is not a plain value")
        container = container.values()
    for value in container:
        if type(value) in (list, tuple) or isinstance(value, dict):
            _check_plain(value, level + 1)
        elif not isinstance(value, (*_SCALARS, np.ndarray)):
            raise FormatError(f"tags hold a value of type {type(value).__name__}, which is not a plain value")


def _metrics(metrics: Any) -> dict[str, float]:
    if not isinstance(metrics, dict):
        raise FormatError(f"metrics must be a map of numbers, not {_shown(metrics)}")
    for name, value in metrics.items():
        _name("a metric's name", name)
        if not isinstance(value, int | float | np.integer | np.floating):
            raise FormatError(f"metric {name!r} must be a number, not {_shown(value)}")
    return {name: float(value) for name, value in metrics.items()}


def _shown(value: Any) -> str:
    """Short, on one line and safe to print, whatever the peer sent."""
    if isinstance(value, list | dict):
        return f"a {'list' if isinstance(value, list) else 'map'} of {len(value)}"
    return reprlib.repr(value[:40] if isinstance(value, bytes) else value)
