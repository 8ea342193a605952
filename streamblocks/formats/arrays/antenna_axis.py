"""Which axis of a file of channels runs over the transmit antennas."""

import numpy as np

from streamblocks._checks import whole_number
from streamblocks.errors import InputError
from streamblocks.formats.arrays.variables import Stored
from streamblocks.formats.paths import PathLike

_FEWEST_ANTENNAS = 4
_MANY_ANTENNAS = 16
_VECTORS_SAMPLED = 64
# Independent entries have a peakiness of 2, and three paths on 16 antennas one of about 5.
_FLAT, _PEAKED = 2.5, 3.0


def find_antenna_axis(
    path: PathLike, stored: Stored, given: int | None, antennas: int | None, rx_antennas: int
) -> tuple[int, list[int]]:
    """The `given` axis, else the last one of size `antennas`, else the last; and any as likely."""
    shape = stored.array.shape
    if given is not None:
        axis = whole_number(f"the antenna axis of {path} {shape}", given, -len(shape), len(shape) - 1)
        if antennas not in (None, shape[axis]):
            raise InputError(f"axis {axis} of {path} {shape} does not have {antennas} antennas")
        return axis % len(shape), []
    if antennas is None:
        *others, axis = (axis for axis, size in enumerate(shape) if size > 1)
    else:
        fitting = [axis for axis, size in enumerate(shape) if size == antennas]
        if not fitting:
            raise InputError(f"no axis of {path} {shape} has {antennas} antennas")
        if len(fitting) > 1 and shape[-1] != antennas:
            raise InputError(f"several axes of {path} {shape} have {antennas} entries; set --antenna-axis")
        *others, axis = fitting
    if antennas is None:
        others = [other for other in others if shape[other] != rx_antennas]
    return axis, [other for other in others if _is_as_likely(stored, other, axis)]


def _is_as_likely(stored: Stored, rival: int, taken: int) -> bool:
    array = stored.array
    size, taken_size = array.shape[rival], array.shape[taken]
    is_inner = rival > 0
    if is_inner and size > taken_size:
        return True
    if size < _FEWEST_ANTENNAS:
        return False
    if array.ndim > 3 and is_inner:
        return True
    peakiness, taken_peakiness = _peakiness(array, rival), _peakiness(array, taken)
    if min(peakiness, taken_peakiness) < _FLAT and max(peakiness, taken_peakiness) > _PEAKED:
        return peakiness > taken_peakiness
    # MATLAB's users put the draws last.
    if array.ndim > 3 or (stored.column_major and (array.ndim > 2 or size <= taken_size)):
        return True
    return size >= _MANY_ANTENNAS and (is_inner or (_is_usual(size) and not _is_usual(taken_size)))


def _is_usual(antennas: int) -> bool:
    """A power of two, or three times one."""
    return (antennas // 3 if antennas % 3 == 0 else antennas).bit_count() == 1


def _peakiness(array: np.ndarray, axis: int) -> float:
    """The mean square of the power spectrum along an axis, over its squared mean. Paths make peaks."""
    vectors = np.moveaxis(array, axis, -1)
    count = array.size // array.shape[axis]
    picked = np.linspace(0, count - 1, min(count, _VECTORS_SAMPLED)).astype(int)
    sample = vectors[np.unravel_index(picked, vectors.shape[:-1])].astype(np.complex128)
    sample = sample[sample.any(axis=1)]
    if not len(sample):
        return 0.0
    power = abs(np.fft.fft(sample / abs(sample).max(axis=1, keepdims=True))) ** 2
    return float(np.mean(np.mean(power**2, axis=1) / np.mean(power, axis=1) ** 2))
