"""Lists the variables of a .mat file of v5 to v7. SciPy's `whosmat` fails on one that holds an object."""

import os
import struct
import zlib
from collections.abc import Iterator
from typing import IO, NamedTuple

from streamblocks.errors import FormatError

MAX_VARIABLES = 2**16

_FILE_HEADER_BYTES = 128
_MATRIX, _COMPRESSED = 14, 15
_DESCRIPTION_BYTES = 1024  # holds a variable's class, axes and name
_CLASSES = {1: "cell", 2: "struct", 3: "object", 4: "char", 5: "sparse", 16: "function", 17: "opaque"}
_NUMERIC_CLASSES = range(6, 16)


class Variable(NamedTuple):
    """As `whosmat` gives it, but the kind of an object of a newer class is that class, such as "table"."""

    name: str
    shape: tuple[int, ...]
    kind: str


def list_variables(file: IO[bytes]) -> Iterator[Variable]:
    file.seek(0)
    order = "<" if file.read(_FILE_HEADER_BYTES).endswith(b"IM") else ">"
    for _ in range(MAX_VARIABLES + 1):
        if not (tag := file.read(8)):
            return
        code, size = struct.unpack(f"{order}II", tag)
        start = file.read(min(size, 4 * _DESCRIPTION_BYTES))
        file.seek(size - len(start), os.SEEK_CUR)
        if code == _COMPRESSED:
            start = zlib.decompressobj().decompress(start, _DESCRIPTION_BYTES)
            code, start = struct.unpack_from(f"{order}I", start)[0], start[8:]
        if code != _MATRIX:
            raise ValueError(f"an element of type {code} stands where a variable should")
        variable = _describe(_elements(start, order), order)
        if variable.name:  # the one without a name holds the insides of objects and function handles
            yield variable
    raise FormatError(f"it holds more than the limit of {MAX_VARIABLES} variables")


def _describe(elements: Iterator[bytes], order: str) -> Variable:
    code = struct.unpack_from(f"{order}I", next(elements))[0] & 0xFF
    kind = "double" if code in _NUMERIC_CLASSES else _CLASSES.get(code, "object")
    if kind == "opaque":
        name, _type_system, matlab_class = next(elements), next(elements), next(elements)
        return Variable(name.decode("latin1"), (), matlab_class.decode("latin1"))
    shape = tuple(size for (size,) in struct.iter_unpack(f"{order}I", next(elements)))
    return Variable(next(elements).decode("latin1"), shape, kind)


def _elements(data: bytes, order: str) -> Iterator[bytes]:
    at = 0
    while True:
        code, size = struct.unpack_from(f"{order}II", data, at)
        if small_size := code >> 16:  # up to four bytes lie in the tag itself
            yield data[at + 4 : at + 4 + small_size]
            at += 8
        else:
            yield struct.unpack_from(f"{size}s", data, at + 8)[0]
            at += 8 + size + -size % 8
