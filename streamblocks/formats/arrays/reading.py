"""Reads an array file of any supported format, known by its content."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from streamblocks.errors import FormatError
from streamblocks.formats.arrays import hdf5, matlab, npy, text
from streamblocks.formats.arrays.parts import plain_numbers
from streamblocks.formats.arrays.variables import Stored, Wanted
from streamblocks.formats.paths import PathLike, check_input, reading

HEAD_BYTES = 4096 + len(hdf5.MAGIC)

Reader = Callable[[Path, Wanted], Stored]


def read_array(path: PathLike, variable: str | None = None) -> np.ndarray:
    """The numeric array in a .npy, .npz, .mat, HDF5 or CSV file, with the axes that its writer saw.

    `variable` names one of several arrays in the file. A .npy file is mapped read-only, not loaded.
    """
    return read_wanted(path, Wanted(variable))


def read_wanted(path: PathLike, wanted: Wanted) -> np.ndarray:
    return read_stored(path, wanted).array


def read_stored(path: PathLike, wanted: Wanted) -> Stored:
    file = check_input(path)
    with reading(file), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        stored = _reader_for(file)(file, wanted)
        return replace(stored, array=plain_numbers(stored.array))


def signed_reader(head: bytes) -> Reader | None:
    """The reader of a file that starts with these bytes, if they hold a format's signature."""
    if head.startswith(npy.MAGIC):
        return npy.read_npy
    if head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return npy.read_npz
    if any(head.startswith(hdf5.MAGIC, offset) for offset in (0, 512, 1024, 2048, 4096)):
        return hdf5.read_hdf5
    return matlab.read_mat if head[124:128] in (b"\0\1IM", b"\1\0MI") else None


def _reader_for(file: Path) -> Reader:
    with file.open("rb") as opened:
        head = opened.read(HEAD_BYTES)
    if not head:
        raise FormatError("it is empty")
    if reader := signed_reader(head):
        return reader
    if file.suffix.lower() == ".mat" and 0 in head[:4]:  # version 4 starts with a small integer
        return matlab.read_mat
    if head[0] == 0x80:
        raise FormatError("it is a Python pickle, which is never loaded; write it with numpy.save")
    return text.read_text
