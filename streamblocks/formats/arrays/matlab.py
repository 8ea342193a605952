"""MATLAB .mat files up to v7. Version 7.3 is HDF5."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from streamblocks.formats.arrays.limits import check_fits_memory
from streamblocks.formats.arrays.variables import Wanted

MAX_BYTES = 2**31 - 2**10
_MAX_DEPTH = 8


def read_mat(path: Path, wanted: Wanted) -> np.ndarray:
    import scipy.io
    import scipy.sparse

    with path.open("rb") as file:
        listed = scipy.io.whosmat(file)
        shapes = {name: shape for name, shape, kind in listed if _is_numeric(kind)}
        structs = [name for name, shape, kind in listed if kind == "struct" and shape == (1, 1)]
        loaded = scipy.io.loadmat(file, variable_names=structs) if structs else {}
        fields = dict(field for name in structs for field in _numeric_fields(name, loaded[name]))
        name = wanted.choose(shapes | {name: array.shape for name, array in fields.items()})
        if name in fields:
            return fields[name]
        check_fits_memory(shapes[name], 16)
        array = scipy.io.loadmat(file, variable_names=[name])[name]
    return array.toarray() if scipy.sparse.issparse(array) else array


def write_mat(path: Path, array: np.ndarray, variable: str) -> None:
    import scipy.io

    with path.open("wb") as file:
        scipy.io.savemat(file, {variable: array})


def _is_numeric(matlab_class: str) -> bool:
    return matlab_class.startswith(("double", "single", "int", "uint", "logical", "sparse"))


def _numeric_fields(name: str, value: Any) -> Iterator[tuple[str, np.ndarray]]:
    if not isinstance(value, np.ndarray):
        return
    if value.dtype.kind in "biufc":
        yield name, value
    elif value.dtype.names and value.size == 1 and name.count(".") < _MAX_DEPTH:
        for field in value.dtype.names:
            yield from _numeric_fields(f"{name}.{field}", value[field].item())
