"""Whether another axis of a file of channels is as likely to hold the transmit antennas."""

import numpy as np

from streamblocks.formats.arrays.axes import Layout
from streamblocks.formats.arrays.variables import Stored

_FEWEST_ANTENNAS = 4
_MANY_ANTENNAS = 16
_VECTORS_SAMPLED = 64
# Independent entries have a peakiness of 2, and three paths on 16 antennas one of about 5.
_FLAT, _PEAKED = 2.5, 3.0


def other_likely_axes(stored: Stored, taken: int, layout: Layout) -> list[int]:
    """Empty if the axis was named."""
    sizes = dict(enumerate(stored.array.shape[:taken])) if layout.antenna_axis is None else {}
    if layout.antennas is None:
        candidates = [axis for axis, size in sizes.items() if size not in (1, layout.rx_antennas)]
    else:
        candidates = [axis for axis, size in sizes.items() if size == layout.antennas]
    return [axis for axis in candidates if _is_as_likely(stored, axis, taken)]


def _is_as_likely(stored: Stored, other: int, taken: int) -> bool:
    array = stored.array
    size, taken_size = array.shape[other], array.shape[taken]
    is_inner = other > 0
    if is_inner and size > taken_size:
        return True
    if size < _FEWEST_ANTENNAS:
        return False
    if array.ndim > 3 and is_inner:
        return True
    peakiness, taken_peakiness = _peakiness(array, other), _peakiness(array, taken)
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
