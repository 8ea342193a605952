"""MATLAB .mat files up to v7. Version 7.3 is HDF5."""

import math
import os
import struct
from collections.abc import Mapping
from pathlib import Path
from typing import IO, Any

import numpy as np

from streamblocks.formats.arrays import npy
from streamblocks.formats.arrays.limits import check_fits_memory
from streamblocks.formats.arrays.matlab_directory import list_variables
from streamblocks.formats.arrays.sparse import dense
from streamblocks.formats.arrays.variables import CELL_ARRAY, OBJECT, STRUCT_ARRAY, Listing, Stored, Wanted

MAX_BYTES = 2**31 - 2**10

_INT8, _INT32, _UINT32, _MATRIX, _IS_COMPLEX = 1, 5, 6, 14, 0x800  # the format's types of element, and a flag
_COMPLEX_CODES = {4: (7, 7), 8: (6, 9)}  # the class and the type of element, by the bytes of a part
_SHORTEST_RUN = 64  # rows of a piece that are worth a write for each column
_MAX_DEPTH = 8
_NUMERIC = {
    "double",
    "single",
    "logical",
    "sparse",
    *(f"{u}int{2**n}" for u in ("", "u") for n in range(3, 7)),
}
_WITHOUT_SAMPLES = {"char", "string", "datetime", "duration", "categorical", "function", "function_handle"}


def read_mat(path: Path, wanted: Wanted) -> Stored:
    import scipy.io

    listing, structs, values = Listing(), [], dict[str, Any]()
    with path.open("rb") as file:
        is_version_4 = scipy.io.matlab.matfile_version(file)[0] == 0
        for name, shape, kind in scipy.io.whosmat(file) if is_version_4 else list_variables(file):
            if kind == "struct" and shape == (1, 1):
                structs.append(name)
            elif is_numeric(kind):
                listing.shapes[name] = shape
            elif what := container(kind):
                listing.containers[name] = what
        loaded = scipy.io.loadmat(file, variable_names=structs) if structs else {}
        for name in structs:
            _list_fields(name, loaded[name], listing, values)
        name = wanted.choose(listing)
        if name not in values:
            check_fits_memory(listing.shapes[name], 16)
            values[name] = scipy.io.loadmat(file, variable_names=[name])[name]
    array = values[name]
    return Stored(array if isinstance(array, np.ndarray) else dense(array), name, column_major=True)


def read_named(path: Path, names: list[str]) -> dict[str, np.ndarray]:
    import scipy.io

    with path.open("rb") as file:
        plain = [
            name for name, _, kind in list_variables(file) if name in names and kind in (*_NUMERIC, "char")
        ]
        loaded = scipy.io.loadmat(file, variable_names=plain) if plain else {}
    return {name: loaded[name] for name in plain if isinstance(loaded[name], np.ndarray)}


def write_mat(path: Path, arrays: Mapping[str, Path], constants: Mapping[str, Any]) -> None:
    """`arrays` are .npy files. SciPy would hold a large one in memory twice, so those go in pieces."""
    import scipy.io

    mapped = {name: np.load(source, mmap_mode="r") for name, source in arrays.items()}
    large = [
        name for name, each in mapped.items() if each.nbytes > npy.PIECE_BYTES and each.dtype.char in "FD"
    ]
    with path.open("w+b") as file:
        scipy.io.savemat(
            file, {name: each for name, each in mapped.items() if name not in large} | {**constants}
        )
        for name in large:
            _append_complex(file, name, arrays[name], mapped[name].shape, mapped[name].real.dtype)


def _append_complex(file: IO[bytes], name: str, source: Path, shape: tuple[int, ...], part: np.dtype) -> None:
    """One matrix of a Level 5 MAT-file: flags, sizes, name, then real and imaginary parts by columns."""

    def element(kind: int, data: bytes) -> bytes:
        return struct.pack("=II", kind, len(data)) + data + bytes(-len(data) % 8)

    matlab_class, kind = _COMPLEX_CODES[part.itemsize]
    sizes = np.array(shape if len(shape) > 1 else (1, *shape), np.int32)
    head = element(_UINT32, struct.pack("=II", _IS_COMPLEX | matlab_class, 0))
    head += element(_INT32, sizes.tobytes()) + element(_INT8, name.encode())
    part_bytes = math.prod(shape) * part.itemsize
    padded = part_bytes + -part_bytes % 8
    file.seek(0, os.SEEK_END)
    file.write(struct.pack("=II", _MATRIX, len(head) + 2 * (8 + padded)) + head)
    starts = []
    for _ in ("real", "imaginary"):
        file.write(struct.pack("=II", kind, part_bytes))
        starts.append(file.tell())
        for done in range(0, padded, npy.PIECE_BYTES):  # so that a full disk fails here, and not in the map
            file.write(bytes(min(npy.PIECE_BYTES, padded - done)))
    file.flush()
    by_column = 2 * part_bytes // shape[0] * _SHORTEST_RUN <= npy.PIECE_BYTES
    for rows, piece in npy.pieces(source):
        for start, values in zip(starts, (piece.real, piece.imag), strict=True):
            if not by_column:  # the system may keep a map's pages in memory, but needs no call for each run
                np.memmap(file, part, "r+", start, shape, order="F")[rows] = values
                continue
            for column, run in enumerate(np.ascontiguousarray(values.T).reshape(-1, len(values))):
                os.pwrite(
                    file.fileno(), run.tobytes(), start + (column * shape[0] + rows.start) * part.itemsize
                )


def is_numeric(matlab_class: str) -> bool:
    return matlab_class in _NUMERIC


def container(matlab_class: str) -> str | None:
    """What to tell a user who asks for a variable of this class; None if it cannot be what they mean."""
    if matlab_class in _WITHOUT_SAMPLES:
        return None
    return {"cell": CELL_ARRAY, "struct": STRUCT_ARRAY}.get(matlab_class, OBJECT)


def _list_fields(name: str, value: Any, listing: Listing, values: dict[str, Any]) -> None:
    import scipy.io
    import scipy.sparse

    if isinstance(value, scipy.io.matlab.MatlabOpaque | scipy.io.matlab.MatlabObject):
        listing.containers[name] = OBJECT
    elif type(value) is not np.ndarray and not scipy.sparse.issparse(value):
        return
    elif value.dtype.kind in "biufc":
        listing.shapes[name], values[name] = value.shape, value
    elif value.dtype.names and value.size == 1 and name.count(".") < _MAX_DEPTH:
        for field in value.dtype.names:
            _list_fields(f"{name}.{field}", value[field].item(), listing, values)
    elif value.dtype.hasobject:
        listing.containers[name] = STRUCT_ARRAY if value.dtype.names else CELL_ARRAY
