"""IQ that is saved as an array: .npy, which is streamed, or .npz, .mat, HDF5 or CSV, which are read whole."""

import io
from collections.abc import Generator
from pathlib import Path

import numpy as np

from streamblocks.errors import InputError
from streamblocks.formats.arrays.parts import possible_parts_axes
from streamblocks.formats.arrays.reading import read_stored
from streamblocks.formats.arrays.variables import Wanted
from streamblocks.formats.iq.dataset import PIECE_BYTES, Dataset, JoinedPieces
from streamblocks.formats.iq.raw import FORMATS, raw_type
from streamblocks.formats.iq.sample_type import SampleType

_WANTED = Wanted(usual=("iq", "samples"), option=None)
_CLEARLY_LONGER = 64


def describe_array(path: Path, named: SampleType | None, channels: int | None) -> Dataset:
    stored = read_stored(path, _WANTED)
    array = stored.array
    values = _by_time(path, array, named, channels)
    samples, antennas = values.shape[:2]
    # NumPy's default integer says nothing of a converter's range, so it is not scaled.
    dtype = np.dtype(np.float64) if values.dtype in (np.int64, np.uint64) else values.dtype
    taken = f"an array {array.dtype} {array.shape}"
    problems = list(stored.warnings)
    if channels is None and antennas > 1 and samples < _CLEARLY_LONGER * antennas:
        problems.append(
            f"taking {path} {array.shape} as {antennas} antennas and {samples} samples; "
            "--vlen gives the number of antennas"
        )
    if array.dtype.kind != "c":
        taken += " with I and Q in pairs"
    is_mapped = stored.variable is None and not array.flags.writeable

    def pieces() -> Generator[bytes, None, None]:
        step = max(1, PIECE_BYTES // values[0].nbytes)
        for start in range(0, samples, step):
            # Pages stay in memory for as long as their map does.
            fresh = _by_time(path, read_stored(path, _WANTED).array, named, channels) if is_mapped else values
            yield fresh[start : start + step].astype(dtype, copy=False).tobytes()

    return Dataset(
        (path,),
        lambda: io.BufferedReader(JoinedPieces(pieces())),
        SampleType(np.empty(0, dtype).real.dtype),
        antennas,
        values.nbytes,
        format="; ".join([taken, *stored.remarks]),
        variable=stored.variable,
        problems=problems,
    )


def _by_time(path: Path, array: np.ndarray, named: SampleType | None, channels: int | None) -> np.ndarray:
    """A view (samples, antennas) of complex values, or (samples, antennas, 2) of their parts."""
    values, described = array.squeeze(), f"{path}: {array.dtype} {array.shape}"
    is_complex = array.dtype.kind == "c"
    if array.size < 2 or array.dtype.kind == "b":
        raise InputError(f"{described} holds no stream of samples")
    if not is_complex:
        values = _with_parts_last(described, values, named, channels)
    axes = values.ndim - (not is_complex)
    if axes > 2:
        raise InputError(f"{described} has too many axes for IQ, which is (antennas, samples)")
    if axes < 2:
        return values.reshape(-1, 1) if is_complex else values.reshape(-1, 1, 2)
    first, second = values.shape[:2]
    antennas_first = first == channels if channels in (first, second) else first <= second
    return values.swapaxes(0, 1) if antennas_first else values


def _with_parts_last(
    described: str, values: np.ndarray, named: SampleType | None, channels: int | None
) -> np.ndarray:
    if parts := possible_parts_axes(values):
        if len(parts) > 1:
            raise InputError(f"{described} has two axes that may hold I and Q; save it as complex")
        return np.moveaxis(values, parts[0], -1)
    real = SampleType(values.dtype, is_complex=False)
    if values.ndim == 1 and real.paired(named).is_complex:
        step = 2 * (channels or 1)
        return values[: len(values) - len(values) % step].reshape(-1, step // 2, 2)
    names = [name for name in FORMATS if values.ndim == 1 and real.paired(raw_type(Path(), name)).is_complex]
    advice = f"if it holds I and Q in turn, add --sample-format {names[0]}" if names else "save it as complex"
    raise InputError(f"{described} is real, and has no axis of size 2 for I and Q; {advice}")
