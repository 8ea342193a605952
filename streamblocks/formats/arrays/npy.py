"""NumPy's .npy and .npz."""

import math
import struct
import zipfile
from pathlib import Path
from typing import IO

import numpy as np
from numpy.lib import format as npy_format

from streamblocks.errors import FormatError
from streamblocks.formats.arrays.limits import check_fits_memory
from streamblocks.formats.arrays.variables import Wanted

MAGIC = b"\x93NUMPY"
_GROWING_HEADER_BYTES = 256


def read_npy(path: Path, wanted: Wanted) -> np.ndarray:
    """A read-only map of the file, so that it is read only as it is used."""
    with path.open("rb") as file:
        shape, dtype = _read_header(file)
        held = path.stat().st_size - file.tell()
    if dtype.hasobject:
        raise FormatError("it holds pickled Python objects, which are never loaded; save a numeric array")
    if held < (needed := math.prod(shape) * dtype.itemsize):
        raise FormatError(f"it is cut short: an array {shape} takes {needed} bytes, and {held} are there")
    return np.asarray(np.load(path, mmap_mode="r", allow_pickle=False))


def read_npz(path: Path, wanted: Wanted) -> np.ndarray:
    with zipfile.ZipFile(path) as archive:
        if {"xl/workbook.xml", "content.xml"} & set(archive.namelist()):
            raise FormatError("it is a spreadsheet workbook; save the sheet as CSV")
        headers = {}
        for member in archive.namelist():
            if member.endswith(".npy"):
                with archive.open(member) as file:
                    headers[member.removesuffix(".npy")] = _read_header(file)
        name = wanted.choose(
            {name: shape for name, (shape, dtype) in headers.items() if dtype.kind not in "OSUMm"}
        )
        shape, dtype = headers[name]
        check_fits_memory(shape, dtype.itemsize)
        with archive.open(f"{name}.npy") as file:
            return npy_format.read_array(file, allow_pickle=False)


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
