"""Channels from an array file, whatever the order of its axes."""

import numpy as np

from streamblocks._checks import finite_array, whole_number
from streamblocks.errors import InputError
from streamblocks.formats.arrays.antenna_axis import find_antenna_axis
from streamblocks.formats.arrays.parts import possible_parts_axes
from streamblocks.formats.arrays.reading import read_stored
from streamblocks.formats.arrays.variables import Stored, Wanted, is_named
from streamblocks.formats.paths import PathLike

CHANNEL_NAMES = ("H", "channels", "channel")
PILOT_NAMES = ("P", "pilots")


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
    stored, axis = _read(path, variable, antenna_axis, antennas, rx_antennas)
    array, receive = _as_complex(stored.array), None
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
        stored = stored.with_warning(
            f"the last {spare} vectors of {path} do not fill a burst and are left out"
        )
    _state(path, stored, axis, receive if rx_antennas > 1 else None, bursts, rx_antennas)
    return np.ascontiguousarray(vectors[: bursts * rx_antennas]).reshape(bursts, rx_antennas, -1)


def read_channel_sequence(
    path: PathLike, variable: str | None, antenna_axis: int | None, antennas: int | None
) -> np.ndarray:
    """Channels (bursts, Nt) of one receive antenna: all the other axes count bursts, the last fastest."""
    stored, axis = _read(path, variable, antenna_axis, antennas, 1)
    array = _as_complex(stored.array)
    _state(path, stored, axis, None, array.size // array.shape[axis], 1)
    return np.moveaxis(array, axis, -1).reshape(-1, array.shape[axis])


def _read(
    path: PathLike, variable: str | None, antenna_axis: int | None, antennas: int | None, rx_antennas: int
) -> tuple[Stored, int]:
    """The array as it is stored, and its axis of Nt."""
    stored = read_stored(path, Wanted(variable, CHANNEL_NAMES))
    array = stored.array
    if array.size < 2:
        raise InputError(f"{path} holds no channels: its shape is {array.shape}")
    finite_array(str(path), array)
    axis, rivals = find_antenna_axis(path, stored, antenna_axis, antennas, rx_antennas)
    taking = f"taking {path} {array.shape} as"
    if rivals:
        places = " or ".join(f"axis {rival} ({array.shape[rival]})" for rival in rivals)
        stored = stored.with_warning(
            f"{taking} {array.shape[axis]} antennas, but they may be on {places}; "
            "--antenna-axis names the axis"
        )
    if variable is None and is_named(stored.variable, PILOT_NAMES):
        stored = stored.with_warning(f"{taking} channels, though {stored.variable!r} is a name for pilots")
    if parts := possible_parts_axes(array):
        stored = stored.with_warning(
            f"{taking} real channels; if its axis {parts[-1]} holds real and imaginary parts, "
            "save it as complex, or head the columns of a table re,im"
        )
    return stored, axis


def _as_complex(array: np.ndarray) -> np.ndarray:
    return array.astype(np.result_type(array.dtype, np.complex64), copy=False)


def _state(path: PathLike, stored: Stored, axis: int, receive: int | None, bursts: int, rx: int) -> None:
    shape = stored.array.shape
    axes = [{axis: "antennas", receive: "rx"}.get(each, "bursts") for each in range(len(shape))]
    stored.with_remark(f"{bursts} bursts with Nt = {shape[axis]} and Nr = {rx}").state("channels", path, axes)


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
