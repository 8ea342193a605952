"""Channels from an array file, whatever the order of its axes."""

import logging

import numpy as np

from streamblocks._checks import finite_array, whole_number
from streamblocks.errors import InputError
from streamblocks.formats.arrays.reading import read_wanted
from streamblocks.formats.arrays.variables import Wanted
from streamblocks.formats.paths import PathLike

_log = logging.getLogger(__name__)


def read_channels(
    path: PathLike,
    *,
    variable: str | None = None,
    antenna_axis: int | None = None,
    rx_antennas: int = 1,
    antennas: int | None = None,
) -> np.ndarray:
    """Complex antenna-domain channels (bursts, Nr, Nt), with Nr = `rx_antennas`.

    Nt lies on `antenna_axis`: by default the axis of size `antennas` if that is given, else the last.
    The axis before it (after it, if it is the first) runs over receive antennas, and each run of
    `rx_antennas` of them is one burst. The remaining axes follow in C order, slower than that one.
    """
    rx_antennas = whole_number("rx_antennas", rx_antennas)
    array, axis = _read(path, variable, antenna_axis, antennas)
    others = [other for other, size in enumerate(array.shape) if other != axis and size > 1]
    if len(others) > 1:
        receive = _receive_axis(path, array.shape, axis, others, rx_antennas)
        array = np.moveaxis(array, (receive, axis), (-2, -1))
    else:
        array = np.moveaxis(array, axis, -1)
    vectors = array.reshape(-1, array.shape[-1])
    bursts, spare = divmod(len(vectors), rx_antennas)
    if not bursts:
        raise InputError(f"{path} holds {len(vectors)} vectors, too few for {rx_antennas} receive antennas")
    if spare:
        _log.warning("the last %d vectors of %s do not fill a burst and are left out", spare, path)
    return np.ascontiguousarray(vectors[: bursts * rx_antennas]).reshape(bursts, rx_antennas, -1)


def read_channel_sequence(
    path: PathLike, variable: str | None, antenna_axis: int | None, antennas: int | None
) -> np.ndarray:
    """Channels (bursts, Nt) of one receive antenna: all the other axes count bursts, the last fastest."""
    array, axis = _read(path, variable, antenna_axis, antennas)
    return np.moveaxis(array, axis, -1).reshape(-1, array.shape[axis])


def _read(
    path: PathLike, variable: str | None, antenna_axis: int | None, antennas: int | None
) -> tuple[np.ndarray, int]:
    """The complex array as it is stored, and its axis of Nt."""
    array = read_wanted(path, Wanted(variable, ("H", "channels", "channel")))
    if array.size < 2:
        raise InputError(f"{path} holds no channels: its shape is {array.shape}")
    finite_array(str(path), array)
    axis = _antenna_axis(path, array.shape, antenna_axis, antennas)
    return array.astype(np.result_type(array.dtype, np.complex64), copy=False), axis


def _antenna_axis(path: PathLike, shape: tuple[int, ...], given: int | None, antennas: int | None) -> int:
    if given is not None:
        axis = whole_number(f"the antenna axis of {path} {shape}", given, -len(shape), len(shape) - 1)
        if antennas not in (None, shape[axis]):
            raise InputError(f"axis {axis} of {path} {shape} does not have {antennas} antennas")
        return axis % len(shape)
    if antennas is None:
        last = max(axis for axis, size in enumerate(shape) if size > 1)
        if last > 1 and shape[last] < shape[last - 1]:
            _log.warning(
                "taking %s %s as %d antennas; --antenna-axis names another axis", path, shape, shape[last]
            )
        return last
    fitting = [axis for axis, size in enumerate(shape) if size == antennas]
    if not fitting:
        raise InputError(f"no axis of {path} {shape} has {antennas} antennas")
    if len(fitting) > 1 and shape[-1] != antennas:
        raise InputError(f"several axes of {path} {shape} have {antennas} entries; set --antenna-axis")
    return fitting[-1]


def _receive_axis(path: PathLike, shape: tuple[int, ...], axis: int, others: list[int], wanted: int) -> int:
    neighbour = max((other for other in others if other < axis), default=others[0])
    exact = [other for other in others if shape[other] == wanted]
    if exact:
        return neighbour if neighbour in exact else exact[0]
    if shape[neighbour] % wanted:
        raise InputError(
            f"axis {neighbour} of {path} {shape} has {shape[neighbour]} receive antennas, "
            f"which do not split into groups of {wanted}; set --rx-antennas or --antenna-axis"
        )
    return neighbour
