"""HDF5, as h5py, MATLAB (.mat v7.3) and Octave write it."""

from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from streamblocks._checks import import_extra
from streamblocks.errors import FormatError
from streamblocks.formats.arrays import matlab, npy
from streamblocks.formats.arrays.limits import check_fits_memory
from streamblocks.formats.arrays.parts import plain_numbers
from streamblocks.formats.arrays.sparse import from_columns
from streamblocks.formats.arrays.variables import CELL_ARRAY, OBJECT, STRUCT_ARRAY, Listing, Stored, Wanted

MAGIC = b"\x89HDF\r\n\x1a\n"

_OCTAVE_CONTAINERS = {"cell": CELL_ARRAY, "struct": STRUCT_ARRAY, "class": OBJECT}


def import_h5py() -> ModuleType:
    return import_extra("h5py", "hdf5", "an HDF5 or MATLAB v7.3 file")


def read_hdf5(path: Path, wanted: Wanted) -> Stored:
    contents = _Contents()
    with import_h5py().File(path, "r") as file:
        file.visititems(contents.visit)
        name = wanted.choose(contents.listing)
        return Stored(contents.loaders[name](), name, column_major=name in contents.column_major)


def read_named(path: Path, names: list[str]) -> dict[str, np.ndarray]:
    with import_h5py().File(path, "r") as file:
        is_here = import_h5py().HardLink  # any other link may lead to another file
        plain = (name for name in names if isinstance(file.get(name, getlink=True), is_here))
        return {name: _load(file[name]) for name in plain if _is_dataset(file[name]) and file[name].size}


def write_hdf5(path: Path, arrays: Mapping[str, Path], constants: Mapping[str, Any]) -> None:
    """`arrays` are .npy files."""
    # Through a file of Python's, so that a full disk gives a plain OSError.
    with path.open("w+b") as opened, import_h5py().File(opened, "w") as file:
        for name, source in arrays.items():
            mapped = np.load(source, mmap_mode="r")
            dataset = file.create_dataset(name, mapped.shape, mapped.dtype)
            for rows, piece in npy.pieces(source):
                dataset[rows] = piece
        file.update(constants)


class _Contents:
    """The variables of a file. MATLAB and Octave spread some over a group; only structs are entered."""

    def __init__(self) -> None:
        self.listing = Listing()
        self.loaders: dict[str, Callable[[], np.ndarray]] = {}
        self.column_major: set[str] = set()
        self._closed: str | None = None

    def visit(self, name: str, item: Any) -> None:
        """A group's members come straight after it."""
        if name.startswith("#") or (self._closed and name.startswith(self._closed)):
            return
        enter = False
        if "OCTAVE_NEW_FORMAT" in item.attrs and not _is_dataset(item):
            enter = self._visit_octave(name, item)
        elif "MATLAB_class" in item.attrs:
            enter = self._visit_matlab(name, item)
        elif not _is_dataset(item):
            enter = True
        elif _is_numeric(item):
            self.listing.shapes[name], self.loaders[name] = item.shape, partial(_load, item)
        elif item.dtype.hasobject and not import_h5py().check_string_dtype(item.dtype):
            self.listing.containers[name] = "a list of arrays or references; store them as one dataset"
        if not enter:
            self._closed = f"{name}/"

    def _visit_matlab(self, name: str, item: Any) -> bool:
        matlab_class = _text(item.attrs["MATLAB_class"])
        if "MATLAB_empty" in item.attrs:
            return False
        if matlab_class == "struct" and not _is_dataset(item) and not _is_struct_array(item):
            return True
        if "MATLAB_sparse" in item.attrs:
            shape = int(item.attrs["MATLAB_sparse"]), item["jc"].size - 1
            self._add(name, shape, partial(_load_sparse, shape, item, "ir", "jc"))
        elif matlab.is_numeric(matlab_class):
            self._add_dense(name, item)
        elif what := matlab.container(matlab_class):
            self.listing.containers[name] = what
        return False

    def _visit_octave(self, name: str, item: Any) -> bool:
        kind, value = _text(_load(item["type"])), item.get("value")
        if value is None or "OCTAVE_EMPTY_MATRIX" in item.attrs:
            return False
        if kind in _OCTAVE_CONTAINERS:
            self.listing.containers[name] = _OCTAVE_CONTAINERS[kind]
        elif kind.startswith("sparse"):
            shape = int(_load(value["nr"]).item()), int(_load(value["nc"]).item())
            self._add(name, shape, partial(_load_sparse, shape, value, "ridx", "cidx"))
        elif not kind.endswith("string"):
            self._add_dense(name, value)
        return kind == "scalar struct"

    def _add_dense(self, name: str, item: Any) -> None:
        if _is_dataset(item) and _is_numeric(item):
            self._add(name, item.shape[::-1], lambda: _load(item).T)

    def _add(self, name: str, shape: tuple[int, ...], load: Callable[[], np.ndarray]) -> None:
        self.listing.shapes[name], self.loaders[name] = shape, load
        self.column_major.add(name)


def _load(dataset: Any) -> np.ndarray:
    if dataset.external or dataset.is_virtual:
        raise FormatError(f"the data of {dataset.name!r} lies in other files, which are not followed")
    check_fits_memory(dataset.shape, dataset.dtype.itemsize)
    return np.asarray(dataset[()])


def _load_sparse(shape: tuple[int, ...], group: Any, rows: str, starts: str) -> np.ndarray:
    def member(name: str) -> np.ndarray:
        """MATLAB leaves the values and rows out where all is zero."""
        return plain_numbers(_load(group[name])).ravel() if name in group else np.empty(0)

    return from_columns(shape, member("data"), member(rows), member(starts))


def _is_dataset(item: Any) -> bool:
    return isinstance(item, import_h5py().Dataset)


def _is_numeric(dataset: Any) -> bool:
    return dataset.shape is not None and (
        dataset.dtype.kind in "biufc" or len(dataset.dtype.names or ()) == 2
    )


def _is_struct_array(group: Any) -> bool:
    """Its fields are bare tables of references, with no class of their own."""
    return any(
        _is_dataset(field) and field.dtype.hasobject and "MATLAB_class" not in field.attrs
        for field in group.values()
    )


def _text(value: Any) -> str:
    value = np.asarray(value).item()
    return value.decode("latin1") if isinstance(value, bytes) else str(value)
