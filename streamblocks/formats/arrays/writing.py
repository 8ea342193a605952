"""Writes an array file in the format that its name asks for, whole or not at all."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from streamblocks._checks import numeric_array
from streamblocks.errors import InputError
from streamblocks.formats.arrays import hdf5, matlab, npy, text
from streamblocks.formats.paths import PathLike, check_output, partial_path, writing


def _write_npz(path: Path, array: np.ndarray, variable: str) -> None:
    with path.open("wb") as file:
        np.savez(file, **{variable: array})  # type: ignore[arg-type]


_CONVERTERS: dict[str, Callable[[Path, np.ndarray, str], None] | None] = {
    "": None,
    ".npy": None,
    ".npz": _write_npz,
    ".mat": matlab.write_mat,
    ".h5": hdf5.write_hdf5,
    ".hdf5": hdf5.write_hdf5,
    ".csv": text.write_text,
    ".txt": text.write_text,
}


def write_array(path: PathLike, array: ArrayLike, *, variable: str = "data") -> None:
    """Write .npy, .npz, .mat (v5), .h5 or .csv by the name's ending. CSV has a line a last-axis vector."""
    values = np.atleast_1d(numeric_array("the array", array))
    with ArrayWriter(path, values.shape[1:], values.dtype, variable=variable) as writer:
        writer.append(values)


def check_array_output(path: PathLike, inputs: Iterable[PathLike] = (), size: int = 0) -> Path:
    """Refuse now what could not be written later. `size` is the array's bytes, where they are known."""
    target = check_output(path, inputs)
    suffix = Path(path).suffix.lower()
    if suffix not in _CONVERTERS:
        raise InputError(
            f"cannot write {path}: end its name in one of {', '.join(filter(None, _CONVERTERS))}"
        )
    if _CONVERTERS[suffix] is hdf5.write_hdf5:
        hdf5.import_h5py()
    if suffix == ".mat" and size > matlab.MAX_BYTES:
        raise InputError(
            f"cannot write {path}: {size} bytes is over the 2 GiB of a .mat variable; use .h5, which MATLAB "
            "loads by s = h5read(FILE, '/H'); H = complex(s.r, s.i). Octave loads that as zeros, so there "
            "use .npy and fread it, as docs/guides/files.md shows"
        )
    return target


class ArrayWriter:
    """Grows an array on disk along its first axis.

    Rows go to a .npy file beside the target, which is valid after every `append`, so a crash loses
    nothing. `commit` turns it into the target. As a context manager it commits, or discards on an error.
    """

    def __init__(
        self, path: PathLike, row_shape: tuple[int, ...], dtype: DTypeLike, *, variable: str = "data"
    ) -> None:
        self._path, self._target = path, check_array_output(path)
        self._variable = variable
        self._row_shape, self._dtype = row_shape, np.dtype(dtype)
        self.rows = 0
        self._partial = partial_path(self._target, ".npy")
        header = self._header()
        with writing(path):
            self._file = self._partial.open("xb")
            self._file.write(header)

    def append(self, rows: np.ndarray) -> None:
        if rows.shape[1:] != self._row_shape:
            raise InputError(f"{self._path} holds arrays {self._row_shape}, so {rows.shape[1:]} does not fit")
        if not np.can_cast(rows.dtype, self._dtype, "same_kind"):
            raise InputError(f"{self._path} holds {self._dtype} values, so {rows.dtype} does not fit")
        with writing(self._path):
            self._file.write(np.ascontiguousarray(rows, self._dtype).reshape(-1).view(np.uint8).data)
            self._file.seek(0)
            self.rows += len(rows)
            self._file.write(self._header())
            self._file.seek(0, os.SEEK_END)

    def commit(self) -> None:
        with writing(self._path):
            self._file.close()
        convert = _CONVERTERS[Path(self._path).suffix.lower()]
        if convert is None:
            self._partial.replace(self._target)
            return
        converted = partial_path(self._target, ".tmp")
        try:
            array = np.load(self._partial, mmap_mode="r")
            check_array_output(self._path, size=array.nbytes)
            with writing(self._path):
                convert(converted, array, self._variable)
                converted.replace(self._target)
        except InputError as error:
            raise InputError(f"{error}; the data is kept in {self._partial}") from None
        finally:
            converted.unlink(missing_ok=True)
        self._partial.unlink()

    def keep(self) -> Path:
        """Stop without touching the target, and give the file that holds the rows so far."""
        with suppress(OSError):  # on a full disk, the header still counts the rows that did fit
            self._file.close()
        return self._partial

    def discard(self) -> None:
        self.keep().unlink(missing_ok=True)

    def __enter__(self) -> ArrayWriter:
        return self

    def __exit__(self, error_type: object, *_: object) -> None:
        if error_type is None:
            self.commit()
        else:
            self.discard()

    def _header(self) -> bytes:
        return npy.growing_header((self.rows, *self._row_shape), self._dtype)
