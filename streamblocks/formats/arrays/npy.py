"""NumPy's .npy and .npz."""

import errno
import math
import struct
import zipfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy_format

from streamblocks.errors import FormatError, InputError
from streamblocks.formats.arrays.limits import check_fits_memory
from streamblocks.formats.arrays.sparse import dense
from streamblocks.formats.arrays.variables import Listing, Stored, Wanted

MAGIC = b"\x93NUMPY"
PIECE_BYTES = 2**24
_GROWING_HEADER_BYTES = 256
_SCIPY_SPARSE = {"format.npy", "shape.npy", "data.npy"}


def read_npy(path: Path, wanted: Wanted) -> Stored:
    """A read-only map of the file, so that it is read only as it is used."""
    with path.open("rb") as file:
        shape, dtype = _read_header(file)
        held = path.stat().st_size - file.tell()
    if dtype.hasobject:
        raise FormatError("it holds pickled Python objects, which are never loaded; save a numeric array")
    if held < (needed := math.prod(shape) * dtype.itemsize):
        raise FormatError(f"it is cut short: an array {shape} takes {needed} bytes, and {held} are there")
    try:
        return Stored(np.asarray(np.load(path, mmap_mode="r", allow_pickle=False)))
    except OSError as error:
        if error.errno == errno.ENOMEM:
            raise InputError(
                f"its {needed / 2**20:,.0f} MiB cannot be mapped into memory; "
                "raise the limit on address space (ulimit -v)"
            ) from None
    check_fits_memory(shape, dtype.itemsize)  # some file systems map nothing
    return Stored(np.load(path, allow_pickle=False))


def read_npz(path: Path, wanted: Wanted) -> Stored:
    with zipfile.ZipFile(path) as archive:
        if {"xl/workbook.xml", "content.xml"} & set(archive.namelist()):
            raise FormatError("it is a spreadsheet workbook; save the sheet as CSV")
        headers = {}
        for member in archive.namelist():
            if member.endswith(".npy"):
                with archive.open(member) as file:
                    headers[member.removesuffix(".npy")] = _read_header(file)
        if set(archive.namelist()) >= _SCIPY_SPARSE and headers["format"][1].kind in "SU" and not wanted.name:
            return _read_scipy_sparse(path, headers)
        listing = Listing()
        for name, (shape, dtype) in headers.items():
            if dtype.hasobject:
                listing.containers[name] = "an array of pickled Python objects, which are never loaded"
            elif dtype.kind not in "SUMm":
                listing.shapes[name] = shape
        name = wanted.choose(listing)
        shape, dtype = headers[name]
        check_fits_memory(shape, dtype.itemsize)
        with archive.open(f"{name}.npy") as file:
            return Stored(npy_format.read_array(file, allow_pickle=False), name)


def read_named(path: Path, names: list[str]) -> dict[str, np.ndarray]:
    """Those of the names that a .npz has, unless they are pickled."""
    found = {}
    with zipfile.ZipFile(path) as archive:
        for name in (name for name in names if f"{name}.npy" in archive.namelist()):
            with archive.open(f"{name}.npy") as file:
                shape, dtype = _read_header(file)
                check_fits_memory(shape, dtype.itemsize)
                if not dtype.hasobject:
                    file.seek(0)
                    found[name] = npy_format.read_array(file, allow_pickle=False)
    return found


def write_npz(path: Path, arrays: Mapping[str, Path], constants: Mapping[str, Any]) -> None:
    """`arrays` are .npy files, which an archive holds as they are."""
    with zipfile.ZipFile(path, "w") as archive:
        for name, source in arrays.items():
            archive.write(source, f"{name}.npy")
        for name, value in constants.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as file:
                npy_format.write_array(file, np.asarray(value), allow_pickle=False)


def pieces(path: Path) -> Iterator[tuple[slice, np.ndarray]]:
    """Runs of a .npy file's rows. They are read and not mapped, so that memory stays flat."""
    with path.open("rb") as file:
        (rows, *row_shape), dtype = _read_header(file)
        row_size = math.prod(row_shape)
        step = max(PIECE_BYTES // max(row_size * dtype.itemsize, 1), 1)
        for first in range(0, rows, step):
            count = min(step, rows - first)
            yield (
                slice(first, first + count),
                np.fromfile(file, dtype, count * row_size).reshape(count, *row_shape),
            )


def _read_scipy_sparse(path: Path, headers: dict[str, tuple[tuple[int, ...], np.dtype]]) -> Stored:
    import scipy.sparse

    for shape, dtype in headers.values():
        check_fits_memory(shape, dtype.itemsize)
    return Stored(dense(scipy.sparse.load_npz(path)))


def _read_header(file: IO[bytes]) -> tuple[tuple[int, ...], np.dtype]:
    first_version = npy_format.read_magic(file) == (1, 0)
    read = npy_format.read_array_header_1_0 if first_version else npy_format.read_array_header_2_0
    shape, _, dtype = read(file)
    return shape, dtype


def growing_header(shape: tuple[int, ...], dtype: np.dtype) -> bytes:
    """A .npy header of fixed size, so that it can be written again as rows are added."""
    text = repr({"descr": dtype.str, "fortran_order": False, "shape": shape})
    length = _GROWING_HEADER_BYTES - len(MAGIC) - 4
    if len(text) >= length:
        raise FormatError(f"an array of {len(shape)} axes is too many to write")
    return MAGIC + struct.pack("<BBH", 1, 0, length) + f"{text:<{length - 1}}\n".encode()
