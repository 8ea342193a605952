"""Channels from an array file or from memory, whatever the order of their axes."""

import os
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from streamblocks._checks import finite_array, whole_number
from streamblocks.errors import InputError
from streamblocks.formats.arrays.antenna_axis import other_likely_axes
from streamblocks.formats.arrays.axes import ROLES, Layout, name_axes, name_user_axes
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
    layout = Layout(variable=variable, antennas=antennas, antenna_axis=antenna_axis, rx_antennas=rx_antennas)
    return np.ascontiguousarray(load_channels(path, layout))


def load_channels(source: PathLike | ArrayLike, layout: Layout, name: str = "channels") -> np.ndarray:
    """Finite, complex channels (bursts, Nr, Nt) or (bursts, Nr, Nt, band). `name` is for an array's errors.

    A flat array is in the usual order. A flat file has Nr = 1 unless the layout says otherwise.
    """
    if isinstance(source, str | os.PathLike):
        channels = _read(source, layout)
    else:
        channels, _ = arrange(name, finite_array(name, source), replace(layout, order="usual"))
    return _scaled(channels, layout.power, name)


def load_users(
    source: PathLike | ArrayLike, layout: Layout, users: int, name: str = "channels"
) -> np.ndarray:
    """(users, bursts, Nr, Nt) or (users, bursts, Nr, Nt, band): the first users of a set that has several."""
    if isinstance(source, str | os.PathLike):
        stored, name = read_stored(source, Wanted(layout.variable, CHANNEL_NAMES)), str(source)
        stored.state("channels", source, name_user_axes(name, stored.array.shape, layout, users))
        source = stored.array
    channels = finite_array(name, source)
    name_user_axes(name, channels.shape, layout, users)
    return np.array(_scaled(channels, layout.power, name)[:, :users].swapaxes(0, 1))


def _scaled(channels: np.ndarray, power: float | None, name: str) -> np.ndarray:
    dtype = np.result_type(channels.dtype, np.complex64)
    if power is not None:
        if not (peak := float(np.abs(channels).max())):
            raise InputError(f"{name} are all zero, so they cannot be normalised")
        channels = channels / peak  # so that the squares neither overflow nor vanish
        channels *= (power / np.mean(np.abs(channels) ** 2, dtype=float)) ** 0.5
    return channels.astype(dtype, copy=False)


def arrange(name: str, array: np.ndarray, layout: Layout) -> tuple[np.ndarray, list[str]]:
    """The channels in our order, with no copy if they are in it already, and the role of each stored axis."""
    roles = name_axes(name, array.shape, layout)
    sizes = dict.fromkeys(ROLES, 1) | dict(zip(roles, array.shape, strict=True))
    ordered = array.transpose(sorted(range(array.ndim), key=lambda axis: ROLES.index(roles[axis])))
    vectors = ordered.reshape(-1, sizes["antennas"], *[sizes["subcarriers"]] * layout.is_wideband)
    rx_antennas = layout.rx_antennas or sizes["rx"]
    bursts, spare = divmod(len(vectors), rx_antennas)
    if not bursts or (spare and layout.order == "usual"):
        raise InputError(
            f"{name} {array.shape} cannot be split into bursts of {rx_antennas} receive antennas"
        )
    return vectors[: bursts * rx_antennas].reshape(bursts, rx_antennas, *vectors.shape[1:]), roles


def _read(path: PathLike, layout: Layout) -> np.ndarray:
    """Also states how the file was taken."""
    stored = read_stored(path, Wanted(layout.variable, CHANNEL_NAMES))
    if not layout.is_wideband:
        layout = replace(layout, rx_antennas=layout.rx_antennas or 1)
    channels, roles = arrange(str(path), finite_array(str(path), stored.array), layout)
    bursts, rx_antennas, antennas, *band = channels.shape
    if layout.is_wideband:
        remark = f"{bursts} bursts with Nr = {rx_antennas}, Nt = {antennas} and {band[0]} subcarriers"
    else:
        remark = f"{bursts} bursts with Nt = {antennas} and Nr = {rx_antennas}"
        stored = _with_doubts(path, stored, layout, roles.index("antennas"))
        roles = ["bursts" if role == "rx" and rx_antennas == 1 else role for role in roles]
    if spare := (stored.array.size - channels.size) // channels[0, 0].size:
        stored = stored.with_warning(
            f"the last {spare} vectors of {path} do not fill a burst and are left out"
        )
    stored.with_remark(remark).state("channels", path, roles)
    return channels


def _with_doubts(path: PathLike, stored: Stored, layout: Layout, antenna_axis: int) -> Stored:
    shape = stored.array.shape
    taking = f"taking {path} {shape} as"
    if others := other_likely_axes(stored, antenna_axis, layout):
        listed = " or ".join(f"axis {other} ({shape[other]})" for other in others)
        stored = stored.with_warning(
            f"{taking} {shape[antenna_axis]} antennas, but they may be on {listed}; "
            "--antenna-axis names the axis"
        )
    if layout.variable is None and is_named(stored.variable, PILOT_NAMES):
        stored = stored.with_warning(f"{taking} channels, though {stored.variable!r} is a name for pilots")
    if parts := possible_parts_axes(stored.array):
        stored = stored.with_warning(
            f"{taking} real channels; if its axis {parts[-1]} holds real and imaginary parts, "
            "save it as complex, or head the columns of a table re,im"
        )
    return stored
