"""Reads an array file of any supported format, known by its content."""

import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np

from streamblocks.errors import FormatError
from streamblocks.formats.arrays import hdf5, matlab, npy, text
from streamblocks.formats.arrays.variables import Wanted
from streamblocks.formats.paths import PathLike, check_input, reading

_PART_NAMES = (("real", "imag"), ("re", "im"), ("r", "i"), ("i", "q"), ("real", "imaginary"))


def read_array(path: PathLike, variable: str | None = None) -> np.ndarray:
    """The numeric array in a .npy, .npz, .mat, HDF5 or CSV file, with the axes that its writer saw.

    `variable` names one of several arrays in the file. A .npy file is mapped read-only, not loaded.
    """
    return read_wanted(path, Wanted(variable))


def read_wanted(path: PathLike, wanted: Wanted) -> np.ndarray:
    file = check_input(path)
    with reading(file), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return _plain_numbers(_reader_for(file)(file, wanted))


def _reader_for(file: Path) -> Callable[[Path, Wanted], np.ndarray]:
    with file.open("rb") as opened:
        head = opened.read(4096 + len(hdf5.MAGIC))
    if not head:
        raise FormatError("it is empty")
    if head.startswith(npy.MAGIC):
        return npy.read_npy
    if head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return npy.read_npz
    if any(head.startswith(hdf5.MAGIC, offset) for offset in (0, 512, 1024, 2048, 4096)):
        return hdf5.read_hdf5
    # Version 4 has no signature, only a small integer at the start.
    if head[124:128] in (b"\0\1IM", b"\1\0MI") or (file.suffix.lower() == ".mat" and 0 in head[:4]):
        return matlab.read_mat
    if head[0] == 0x80:
        raise FormatError("it is a Python pickle, which is never loaded; write it with numpy.save")
    return text.read_text


def _plain_numbers(array: np.ndarray) -> np.ndarray:
    if array.dtype.names:
        array = _complex_from_fields(array)
    if array.dtype.kind not in "biufc":
        raise FormatError(f"it holds values of type {array.dtype}, not numbers")
    return array.astype(array.dtype.newbyteorder("="), copy=False)


def _complex_from_fields(array: np.ndarray) -> np.ndarray:
    fields = {name.lower(): array[name] for name in array.dtype.names or ()}
    for real, imaginary in _PART_NAMES:
        if fields.keys() == {real, imaginary}:
            joined = np.empty(array.shape, np.result_type(fields[real], np.complex64))
            joined.real, joined.imag = fields[real], fields[imaginary]
            return joined
    raise FormatError(f"it holds records with the fields {list(fields)[:8]}, not numbers")
