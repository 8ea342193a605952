"""HDF5, as h5py, MATLAB (.mat v7.3) and Octave write it."""

from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from streamblocks._checks import import_extra
from streamblocks.errors import FormatError
from streamblocks.formats.arrays.limits import check_fits_memory
from streamblocks.formats.arrays.variables import Wanted

MAGIC = b"\x89HDF\r\n\x1a\n"


def import_h5py() -> ModuleType:
    return import_extra("h5py", "hdf5", "an HDF5 or MATLAB v7.3 file")


def read_hdf5(path: Path, wanted: Wanted) -> np.ndarray:
    h5py = import_h5py()
    datasets: dict[str, Any] = {}

    def collect(name: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset) and not name.startswith("#") and _is_numeric(item):
            datasets[name.removesuffix("/value") if _from_octave(item) else name] = item

    with h5py.File(path, "r") as file:
        file.visititems(collect)
        shapes = {name: item.shape[:: -1 if _column_major(item) else 1] for name, item in datasets.items()}
        dataset = datasets[wanted.choose(shapes)]
        if dataset.external or dataset.is_virtual:
            raise FormatError(f"the data of {dataset.name!r} lies in other files, which are not followed")
        check_fits_memory(dataset.shape, dataset.dtype.itemsize)
        array = np.asarray(dataset[()])
        return array.T if _column_major(dataset) else array


def write_hdf5(path: Path, array: np.ndarray, variable: str) -> None:
    with import_h5py().File(path, "w") as file:
        file[variable] = array


def _is_numeric(dataset: Any) -> bool:
    is_text = dataset.attrs.get("MATLAB_class") in (b"char", "char")
    if is_text or dataset.shape is None or "MATLAB_empty" in dataset.attrs:
        return False
    return dataset.dtype.kind in "biufc" or len(dataset.dtype.names or ()) == 2


def _from_octave(dataset: Any) -> bool:
    return "OCTAVE_NEW_FORMAT" in dataset.parent.attrs


def _column_major(dataset: Any) -> bool:
    return "MATLAB_class" in dataset.attrs or _from_octave(dataset)
