"""MATLAB .mat files up to v7. Version 7.3 is HDF5."""

from pathlib import Path
from typing import Any

import numpy as np

from streamblocks.formats.arrays.limits import check_fits_memory
from streamblocks.formats.arrays.matlab_directory import list_variables
from streamblocks.formats.arrays.sparse import dense
from streamblocks.formats.arrays.variables import CELL_ARRAY, OBJECT, STRUCT_ARRAY, Listing, Stored, Wanted

MAX_BYTES = 2**31 - 2**10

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


def write_mat(path: Path, array: np.ndarray, variable: str) -> None:
    import scipy.io

    with path.open("wb") as file:
        scipy.io.savemat(file, {variable: array})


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
