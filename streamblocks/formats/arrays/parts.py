"""Complex numbers that a file stores as two real parts."""

import numpy as np

from streamblocks.errors import FormatError
from streamblocks.formats.arrays.limits import check_fits_memory

_FIELD_NAMES = (("real", "imag"), ("re", "im"), ("r", "i"), ("i", "q"), ("real", "imaginary"))


def plain_numbers(array: np.ndarray) -> np.ndarray:
    """Real or complex numbers in this machine's byte order, also from records of two parts."""
    if array.dtype.names:
        array = joined(*part_fields(array))
    if array.dtype.kind not in "biufc":
        raise FormatError(f"it holds values of type {array.dtype}, not numbers")
    return array.astype(array.dtype.newbyteorder("="), copy=False)


def part_fields(array: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    fields = {name.lower(): array[name] for name in array.dtype.names or ()}
    for real, imaginary in _FIELD_NAMES:
        if fields.keys() == {real, imaginary}:
            return fields[real], fields[imaginary]
    raise FormatError(f"it holds records with the fields {list(fields)[:8]}, not numbers")


def joined(real: np.ndarray, imaginary: np.ndarray) -> np.ndarray:
    dtype = np.result_type(real, np.complex64)
    check_fits_memory(real.shape, dtype.itemsize)
    values = np.empty(real.shape, dtype)
    values.real, values.imag = real, imaginary
    return values


def possible_parts_axes(array: np.ndarray) -> list[int]:
    """The axes that may run over the real and the imaginary part."""
    return [axis for axis, size in enumerate(array.shape) if size == 2 and array.dtype.kind != "c"]
