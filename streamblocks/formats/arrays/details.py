"""What a .npz, .mat or HDF5 file of ours says beside its array H: its axes, and the run that made it."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from streamblocks.errors import FormatError
from streamblocks.formats.arrays import hdf5, matlab, npy
from streamblocks.formats.arrays.reading import HEAD_BYTES, signed_reader
from streamblocks.formats.arrays.variables import FORMAT_MARK
from streamblocks.formats.paths import PathLike, check_input, reading

VERSION = 1

_VECTORS = ("seq", "time_s", "frequency_hz", "ssb_index")
_NUMBERS = (FORMAT_MARK, "centre_frequency_hz", "cell", "band", "horizon")
_TEXTS = ("method", "settings")


def read_details(path: PathLike) -> dict[str, Any]:
    """Those of the variables above that the file has, as flat arrays, numbers and text."""
    with reading(file := check_input(path)):
        stored = _variables(file, [*_VECTORS, *_NUMBERS, *_TEXTS])
        details: dict[str, Any] = {}
        for name, array in stored.items():
            if name in _TEXTS and array.size == 1 and isinstance(text := array.item(), str | bytes):
                details[name] = text.decode() if isinstance(text, bytes) else text
            elif array.dtype.kind in "iuf" and (name in _VECTORS or (name in _NUMBERS and array.size == 1)):
                details[name] = array.ravel() if name in _VECTORS else array.item()
        if details.get(FORMAT_MARK, VERSION) != VERSION:
            raise FormatError(
                f"its format version is {details[FORMAT_MARK]}, and this release reads {VERSION}"
            )
    return details


def saved_arrays(details: dict[str, Any]) -> dict[str, Any]:
    """The options --array, --rx-array and --spacing of the run that wrote a data set."""
    try:
        return {name: json.loads(details["settings"]).get(name) for name in ("array", "rx_array", "spacing")}
    except (ValueError, AttributeError):
        raise FormatError("the data set's settings are damaged") from None


def _variables(file: Path, names: list[str]) -> dict[str, np.ndarray]:
    with file.open("rb") as opened:
        reader = signed_reader(opened.read(HEAD_BYTES))
    for known, module in ((npy.read_npz, npy), (matlab.read_mat, matlab), (hdf5.read_hdf5, hdf5)):
        if reader is known:
            return module.read_named(file, names)
    return {}
