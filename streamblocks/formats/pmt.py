"""GNU Radio's polymorphic types (PMTs) as they are serialised: one code byte, then a big-endian body.

true, false -> bool      symbol -> str      int32, int64 -> int      uint64 -> numpy.uint64
real -> float            nil -> None        complex -> complex       uniform vector -> numpy array
vector -> list           dict -> dict       tuple, and pairs read -> tuple
"""

from __future__ import annotations

import re
import struct
from dataclasses import dataclass
from enum import IntEnum
from typing import Any

import numpy as np

from streamblocks.errors import FormatError, InputError
from streamblocks.formats.packing import check_frame_bytes

MAX_NESTING = 24
MAX_VALUES = 2**17
MAX_SYMBOL_BYTES = 1024  # GNU Radio refuses to read a longer one.


class _Code(IntEnum):
    TRUE = 0
    FALSE = 1
    SYMBOL = 2
    INT32 = 3
    REAL = 4
    COMPLEX = 5
    NIL = 6
    PAIR = 7
    VECTOR = 8
    DICT = 9
    UNIFORM_VECTOR = 10
    UINT64 = 11
    TUPLE = 12
    INT64 = 13


# In the order of their subtype codes.
_ELEMENTS = [
    np.dtype(name) for name in ("u1", "i1", "u2", "i2", "u4", "i4", "u8", "i8", "f4", "f8", "c8", "c16")
]


@dataclass(frozen=True)
class Dialect:
    """How a GNU Radio release differs from 3.10.5 and later. The bytes do not reveal it."""

    swaps_iq: bool = False
    widens_floats: bool = False
    chains_dicts: bool = False

    @classmethod
    def of(cls, version: str | None) -> Dialect:
        """The dialect of a release such as "3.10.1.1"; None for a current one."""
        if version is None:
            return cls()
        match = re.match(r"v?(\d{1,3})\.(\d{1,3})\.(\d{1,3})", str(version))
        if not match:
            raise InputError(f"the GNU Radio version must have three parts, as in 3.10.1, not {version!r}")
        release = tuple(map(int, match.groups()))
        return cls((3, 9, 0) <= release < (3, 10, 5), release < (3, 9, 0), release < (3, 8, 3))

    def stored_as(self, dtype: np.dtype) -> np.dtype:
        widened = self.widens_floats and dtype.char in "fF"
        return (np.result_type(dtype, np.float64) if widened else dtype).newbyteorder(">")

    def in_order(self, vector: np.ndarray) -> np.ndarray:
        """Swap I and Q where this dialect does; its own inverse."""
        if not self.swaps_iq or vector.dtype != np.complex64:
            return vector
        return vector.view(np.float32).reshape(-1, 2)[:, ::-1].flatten().view(np.complex64)


CURRENT = Dialect()


class PmtReader:
    """Reads PMTs one after another, checking every length. `position` is the next unread byte."""

    def __init__(self, data: bytes | memoryview, dialect: Dialect = CURRENT) -> None:
        self._data = memoryview(data)
        self._dialect = dialect
        self._values = 0
        self.position = 0

    def take(self, size: int) -> memoryview:
        start, end = self.position, self.position + size
        if end > len(self._data):
            raise FormatError(f"a PMT is cut short: it needs {end} bytes, but there are {len(self._data)}")
        self.position = end
        return self._data[start:end]

    def numbers(self, layout: str) -> tuple[Any, ...]:
        return struct.unpack(layout, self.take(struct.calcsize(layout)))

    def skip(self, code: _Code) -> bool:
        """Step over the next byte if it is `code`."""
        found = self._next_is(code)
        self.position += found
        return found

    def read(self, level: int = 1) -> Any:
        self._values += 1
        if self._values > MAX_VALUES:
            raise FormatError(f"a message holds more PMTs than the limit of {MAX_VALUES}")
        if level > MAX_NESTING:
            raise FormatError(f"a PMT is nested deeper than the limit of {MAX_NESTING} levels")
        if self._dialect.chains_dicts and self._next_is(_Code.PAIR, _Code.PAIR, _Code.SYMBOL):
            return self._dict(self.take(1)[0], level)
        match code := self.take(1)[0]:
            case _Code.TRUE | _Code.FALSE:
                return code == _Code.TRUE
            case _Code.SYMBOL:
                return str(self.take(*self.numbers(">H")), "utf-8", "replace")
            case _Code.INT32:
                return self.numbers(">i")[0]
            case _Code.INT64:
                return self.numbers(">q")[0]
            case _Code.UINT64:
                return np.uint64(self.numbers(">Q")[0])
            case _Code.REAL:
                return self.numbers(">d")[0]
            case _Code.COMPLEX:
                return complex(*self.numbers(">dd"))
            case _Code.NIL:
                return None
            case _Code.VECTOR | _Code.TUPLE:
                items = [self.read(level + 1) for _ in range(*self.numbers(">I"))]
                return items if code == _Code.VECTOR else tuple(items)
            case _Code.PAIR:
                return self._pairs(level)
            case _Code.DICT:
                return self._dict(code, level)
            case _Code.UNIFORM_VECTOR:
                return self._uniform_vector()
        raise FormatError(f"not a PMT: byte {self.position - 1} is {code:#04x}, which is no PMT type code")

    def require_end(self) -> None:
        if extra := len(self._data) - self.position:
            raise FormatError(f"not one PMT: {extra} bytes follow its end")

    def _next_is(self, *codes: int) -> bool:
        return self._data[self.position : self.position + len(codes)] == bytes(codes)

    def _pairs(self, level: int) -> tuple[Any, ...]:
        """A pair, or a list made of pairs, which is long but not deep."""
        items = [self.read(level + 1)]
        while self.skip(_Code.PAIR):
            items.append(self.read(level + 1))
        if not self.skip(_Code.NIL):
            items.append(self.read(level + 1))
        return tuple(items)

    def _dict(self, cell: int, level: int) -> dict[Any, Any]:
        entries = []
        while True:
            if not (self.skip(_Code.PAIR) or self.skip(_Code.DICT)):
                raise FormatError(f"a PMT dict has no key and value at byte {self.position}")
            key, value = self.read(level + 1), self.read(level + 1)
            entries.append((key if isinstance(key, str | int) else str(key), value))
            if not self.skip(_Code(cell)):
                break
        if self.take(1)[0] != _Code.NIL:
            raise FormatError(f"a PMT dict does not end with nil at byte {self.position - 1}")
        return dict(reversed(entries))

    def _uniform_vector(self) -> np.ndarray:
        subtype, count, padding = self.numbers(">BIB")
        if subtype >= len(_ELEMENTS):
            raise FormatError(f"a PMT vector has the unknown element type {subtype:#04x}")
        self.take(padding)
        stored = self._dialect.stored_as(_ELEMENTS[subtype])
        check_frame_bytes(count * _ELEMENTS[subtype].itemsize)
        with np.errstate(over="ignore", invalid="ignore"):
            vector = np.frombuffer(self.take(count * stored.itemsize), stored).astype(_ELEMENTS[subtype])
        return self._dialect.in_order(vector)


def decode_pmt(message: bytes | memoryview, dialect: Dialect = CURRENT) -> Any:
    """The one PMT that `message` holds."""
    reader = PmtReader(message, dialect)
    value = reader.read()
    reader.require_end()
    return value


def decode_pdu(message: bytes | memoryview, dialect: Dialect = CURRENT) -> tuple[dict[Any, Any], np.ndarray]:
    """The metadata and vector of a PDU. A bare uniform vector counts as a PDU with no metadata."""
    reader = PmtReader(message, dialect)
    metadata = reader.read() if reader.skip(_Code.PAIR) else None
    vector = reader.read()
    reader.require_end()
    if not isinstance(metadata, dict | None) or not isinstance(vector, np.ndarray):
        raise FormatError("a PMT, but not a PDU: send a pair of a dict (or nil) and a uniform vector")
    return metadata or {}, vector


def encode_pdu(metadata: dict[Any, Any], vector: np.ndarray, dialect: Dialect = CURRENT) -> bytes:
    return bytes([_Code.PAIR]) + encode_pmt(metadata, dialect) + encode_pmt(vector, dialect)


def encode_pmt(value: Any, dialect: Dialect = CURRENT, level: int = 1) -> bytes:
    if level > MAX_NESTING:
        raise FormatError(f"a value is nested deeper than the PMT limit of {MAX_NESTING} levels")
    match value:
        case None:
            return bytes([_Code.NIL])
        case bool() | np.bool_():
            return bytes([_Code.TRUE if value else _Code.FALSE])
        case str():
            return _encode_symbol(value)
        case int() | np.integer():
            return _encode_integer(value)
        case float() | np.floating():
            return struct.pack(">Bd", _Code.REAL, value)
        case complex() | np.complexfloating():
            return struct.pack(">Bdd", _Code.COMPLEX, value.real, value.imag)
        case bytes():
            return _encode_uniform_vector(np.frombuffer(value, np.uint8), dialect)
        case np.ndarray():
            return _encode_uniform_vector(value, dialect)
        case list() | tuple():
            start = struct.pack(">BI", _Code.VECTOR if isinstance(value, list) else _Code.TUPLE, len(value))
            return start + b"".join(encode_pmt(item, dialect, level + 1) for item in value)
        case dict():
            cell = bytes([_Code.PAIR if dialect.chains_dicts else _Code.DICT, _Code.PAIR])
            entries = (
                cell + encode_pmt(key, dialect, level + 1) + encode_pmt(item, dialect, level + 1)
                for key, item in reversed(value.items())
            )
            return b"".join(entries) + bytes([_Code.NIL])
    raise FormatError(f"a value of type {type(value).__name__} has no PMT form")


def _encode_symbol(text: str) -> bytes:
    encoded = text.encode("utf-8", "replace")
    if len(encoded) > MAX_SYMBOL_BYTES:
        raise FormatError(f"text of {len(encoded)} bytes is over GNU Radio's limit of {MAX_SYMBOL_BYTES}")
    return struct.pack(">BH", _Code.SYMBOL, len(encoded)) + encoded


def _encode_integer(value: int | np.integer) -> bytes:
    number = int(value)
    if not -(2**63) <= number < 2**64:
        raise FormatError("an integer does not fit the 64 bits of a PMT")
    if isinstance(value, np.uint64) or number >= 2**63:
        return struct.pack(">BQ", _Code.UINT64, number)
    if -(2**31) <= number < 2**31:
        return struct.pack(">Bi", _Code.INT32, number)
    return struct.pack(">Bq", _Code.INT64, number)


def _encode_uniform_vector(array: np.ndarray, dialect: Dialect) -> bytes:
    dtype = array.dtype.newbyteorder("=")
    if dtype not in _ELEMENTS:
        raise FormatError(f"a PMT vector cannot hold values of type {array.dtype}")
    vector = dialect.in_order(np.ascontiguousarray(array, dtype).ravel())
    start = struct.pack(">BBIBB", _Code.UNIFORM_VECTOR, _ELEMENTS.index(dtype), vector.size, 1, 0)
    return start + vector.astype(dialect.stored_as(dtype)).tobytes()
