"""Writes an array file in the format that its name asks for, whole or not at all."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from streamblocks._checks import numeric_array
from streamblocks.errors import InputError
from streamblocks.formats.arrays import hdf5, matlab, npy, text
from streamblocks.formats.arrays.details import VERSION
from streamblocks.formats.arrays.variables import FORMAT_MARK
from streamblocks.formats.paths import PathLike, check_output, partial_path, writing


def _write_text(path: Path, arrays: Mapping[str, Path], _constants: Mapping[str, Any]) -> None:
    ((variable, source),) = arrays.items()
    text.write_text(path, np.load(source, mmap_mode="r"), variable)


_CONVERTERS: dict[str, Callable[[Path, Mapping[str, Path], Mapping[str, Any]], None] | None] = {
    "": None,
    ".npy": None,
    ".npz": npy.write_npz,
    ".mat": matlab.write_mat,
    ".h5": hdf5.write_hdf5,
    ".hdf5": hdf5.write_hdf5,
    ".csv": _write_text,
    ".txt": _write_text,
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


def holds_several(path: PathLike) -> bool:
    """Whether the format that this name asks for can hold more than one array."""
    return _CONVERTERS.get(Path(path).suffix.lower()) not in (None, _write_text)


class _GrowingArray:
    """A .npy file that is valid after every `append`."""

    def __init__(self, partial: Path, row_shape: tuple[int, ...], dtype: DTypeLike) -> None:
        self.path, self.row_shape, self.dtype, self.rows = partial, row_shape, np.dtype(dtype), 0
        header = self._header()
        self.file = partial.open("xb")
        self.file.write(header)

    def append(self, rows: np.ndarray) -> None:
        self.file.write(np.ascontiguousarray(rows, self.dtype).reshape(-1).view(np.uint8).data)
        self.file.seek(0)
        self.rows += len(rows)
        self.file.write(self._header())
        self.file.seek(0, os.SEEK_END)

    def _header(self) -> bytes:
        return npy.growing_header((self.rows, *self.row_shape), self.dtype)


class ArrayWriter:
    """Grows an array on disk along its first axis.

    Rows go to a .npy file beside the target, so a crash loses nothing. `commit` turns it into the target. As
    a context manager it commits, or discards on an error.

    A format that holds several arrays also gets the `details`, and what is appended under other names.
    """

    def __init__(
        self, path: PathLike, row_shape: tuple[int, ...], dtype: DTypeLike, *, variable: str = "data"
    ) -> None:
        self._path, self._target, self._variable = path, check_array_output(path), variable
        self.details: dict[str, Any] = {}
        with writing(path):
            self._main = _GrowingArray(partial_path(self._target, ".npy"), row_shape, dtype)
        self._arrays, self._holds_several = {variable: self._main}, holds_several(path)

    @property
    def rows(self) -> int:
        return self._main.rows

    def append(self, rows: np.ndarray, others: Mapping[str, np.ndarray] | None = None) -> None:
        with writing(self._path):
            for name, values in {
                self._variable: rows,
                **(others if others and self._holds_several else {}),
            }.items():
                if name not in self._arrays:
                    partial = self._main.path.with_suffix(f".{name}.npy")
                    self._arrays[name] = _GrowingArray(partial, values.shape[1:], values.dtype)
                array = self._arrays[name]
                if values.shape[1:] != array.row_shape:
                    raise InputError(
                        f"{self._path} holds arrays {array.row_shape}, so {values.shape[1:]} does not fit"
                    )
                if not np.can_cast(values.dtype, array.dtype, "same_kind"):
                    raise InputError(
                        f"{self._path} holds {array.dtype} values, so {values.dtype} does not fit"
                    )
                array.append(values)

    def commit(self) -> None:
        with writing(self._path):
            for array in self._arrays.values():
                array.file.close()
        convert = _CONVERTERS[Path(self._path).suffix.lower()]
        if convert is None:
            self._main.path.replace(self._target)
            return
        converted, partials = (
            partial_path(self._target, ".tmp"),
            {name: each.path for name, each in self._arrays.items()},
        )
        try:
            check_array_output(
                self._path, size=max(np.load(each, mmap_mode="r").nbytes for each in partials.values())
            )
            with writing(self._path):
                convert(converted, partials, self.details and self.details | {FORMAT_MARK: VERSION})
                converted.replace(self._target)
        except InputError as error:
            raise InputError(f"{error}; the data is kept in {self._main.path}") from None
        finally:
            converted.unlink(missing_ok=True)
        self.discard()

    def keep(self) -> Path:
        """Stop without touching the target, and give the file that holds the rows so far."""
        for array in self._arrays.values():
            with suppress(OSError):  # on a full disk, the header still counts the rows that did fit
                array.file.close()
        return self._main.path

    def discard(self) -> None:
        self.keep()
        for array in self._arrays.values():
            array.path.unlink(missing_ok=True)

    def __enter__(self) -> ArrayWriter:
        return self

    def __exit__(self, error_type: object, *_: object) -> None:
        if error_type is None:
            self.commit()
        else:
            self.discard()
