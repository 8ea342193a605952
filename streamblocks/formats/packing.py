"""msgpack with stated limits, NumPy scalars as plain values, and one error type."""

from typing import Any

import msgpack
import numpy as np

from streamblocks.errors import FormatError

MAX_FRAME_BYTES = 64 * 2**20
"""The largest array in one frame."""

MAX_MESSAGE_BYTES = MAX_FRAME_BYTES + 2**20
"""The largest packed message: such an array, and room for what describes it."""

MAX_VALUES = 2**20
"""The most list entries, map keys and map values in one message."""

# A shorter message cannot hold enough values to matter, so it is not counted first.
_COUNTED_FROM_BYTES = 2**14
_LIST_CODES = frozenset([*range(0x90, 0xA0), 0xDC, 0xDD])
_MAP_CODES = frozenset([*range(0x80, 0x90), 0xDE, 0xDF])


def pack(value: Any) -> bytes:
    """Plain values as msgpack. NumPy scalars become plain numbers, and tuples and arrays lists."""
    try:
        packed: bytes = msgpack.packb(value, default=_plain)
    except (TypeError, ValueError, OverflowError) as error:
        raise FormatError(f"cannot be packed as msgpack: {error}") from None
    _check_size(len(packed))
    return packed


def unpack(message: bytes | memoryview) -> Any:
    """The one value that `message` holds."""
    _check_size(len(message))
    try:
        if len(message) > _COUNTED_FROM_BYTES:
            _count_values(message)
        return msgpack.unpackb(message, strict_map_key=False, max_ext_len=0)
    except FormatError:
        raise
    except msgpack.ExtraData:
        raise FormatError("not msgpack, or more than one value in one message") from None
    except (msgpack.StackError, RecursionError):
        raise FormatError("msgpack nested too deeply") from None
    except UnicodeDecodeError:
        raise FormatError("a msgpack string is not UTF-8; pack bytes as bin") from None
    except TypeError:
        raise FormatError("a msgpack map has a list or a map as a key") from None
    except (ValueError, IndexError, msgpack.UnpackException) as error:
        if "max_ext_len" in str(error):
            raise FormatError("msgpack extension types are not allowed") from None
        raise FormatError(f"not msgpack, or cut short after {len(message)} bytes") from None


def check_frame_bytes(size: int) -> None:
    """Refuse an array of `size` bytes if it is over the limit."""
    if size > MAX_FRAME_BYTES:
        raise FormatError(f"an array of {size} bytes is over the limit of {MAX_FRAME_BYTES} bytes per frame")


def _check_size(size: int) -> None:
    if size > MAX_MESSAGE_BYTES:
        raise FormatError(f"a message of {size} bytes is over the limit of {MAX_MESSAGE_BYTES} bytes")


def _count_values(message: bytes | memoryview) -> None:
    """One byte of msgpack can become 64 bytes of Python objects, so count before building any."""
    reader = msgpack.Unpacker(max_buffer_size=len(message))
    reader.feed(message)
    read, announced = 0, 1
    while read < announced:
        code = message[reader.tell()]
        if code in _LIST_CODES:
            announced += reader.read_array_header()
        elif code in _MAP_CODES:
            announced += 2 * reader.read_map_header()
        else:
            reader.skip()
        if announced > MAX_VALUES:
            raise FormatError(f"a message of {announced} or more values is over the limit of {MAX_VALUES}")
        read += 1


def _plain(value: Any) -> Any:
    if isinstance(value, np.floating):
        return float(value)
    if isinstance(value, np.generic | np.ndarray) and value.dtype.kind in "biufSU":
        return value.tolist()
    if isinstance(value, int):
        raise OverflowError("an integer does not fit 64 bits")
    raise TypeError(f"{type(value).__name__} is not a plain value (number, text, bytes, list, map or None)")
