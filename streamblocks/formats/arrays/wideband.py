"""Channels with an axis of subcarriers, whatever the order of their axes."""

import numpy as np

from streamblocks._checks import finite_array, whole_number
from streamblocks.errors import InputError
from streamblocks.formats.arrays.channels import CHANNEL_NAMES
from streamblocks.formats.arrays.reading import read_stored
from streamblocks.formats.arrays.variables import Wanted
from streamblocks.formats.paths import PathLike


def read_wideband_channels(path: PathLike, variable: str | None, **layout: int | None) -> np.ndarray:
    """As `wideband_bursts` gives them, with a statement of how the file was taken."""
    stored = read_stored(path, Wanted(variable, CHANNEL_NAMES))
    channels, axes = wideband_bursts(str(path), finite_array(str(path), stored.array), **layout)
    remark = "{} bursts with Nr = {}, Nt = {} and {} subcarriers".format(*channels.shape)
    stored.with_remark(remark).state("channels", path, axes)
    return channels


def wideband_bursts(
    name: str,
    array: np.ndarray,
    *,
    band: int | None = None,
    subcarrier_axis: int | None = None,
    antennas: int | None = None,
    antenna_axis: int | None = None,
    rx_antennas: int | None = None,
) -> tuple[np.ndarray, list[str]]:
    """Complex channels (bursts, Nr, Nt, band), and the name of each stored axis.

    An axis that is not named is found by its size, the last that fits first. Where no size is known, the axes
    are (bursts, Nr, Nt, band), (bursts, Nt, band) or (Nt, band). All that are left count bursts, in C order.
    """
    shape, what = array.shape, f"{name} {array.shape}"
    if not array.size or not array.ndim:
        raise InputError(f"{name} holds no channels: its shape is {shape}")
    roles: dict[int, str] = {}
    wanted = {"subcarriers": (subcarrier_axis, band), "antennas": (antenna_axis, antennas)}
    for role, (given, size) in wanted.items():
        if given is not None:
            axis = whole_number(
                f"the axis of the {role} in {what}", given, -len(shape), len(shape) - 1
            ) % len(shape)
            if axis in roles:
                raise InputError(f"axis {axis} of {what} cannot hold both subcarriers and antennas")
            if size not in (None, shape[axis]):
                raise InputError(f"axis {axis} of {what} does not have {size} {role}")
            roles[axis] = role

    def find(role: str, size: int | None, option: str) -> None:
        free = [axis for axis in range(len(shape)) if axis not in roles]
        fitting = [axis for axis in free if size in (None, shape[axis])]
        if role in roles.values() or (not fitting and size in (None, 1) and role != "subcarriers"):
            return
        if not fitting:
            raise InputError(f"{what} has no axis left for {size or 'the'} {role}{option}")
        if len(fitting) > 1 and fitting[-1] != free[-1] and size != 1:
            raise InputError(f"several axes of {what} could hold the {size} {role}{option}")
        roles[fitting[-1]] = role

    find("subcarriers", band, "; check --band, or name it with --subcarrier-axis")
    free = [axis for axis in range(len(shape)) if axis not in roles]
    is_uplink = (
        antennas is None and len(free) < 3 and [shape[axis] for axis in free].count(rx_antennas or 0) == 1
    )
    if not (is_uplink and rx_antennas != 1 and shape[free[-1]] == rx_antennas):
        find("antennas", antennas, "; name it with --antenna-axis")
    if rx_antennas not in (None, 1) or (rx_antennas is None and len(shape) > 3):
        find("rx", rx_antennas, " antennas")
    names = [roles.get(axis, "bursts") for axis in range(len(shape))]
    order = sorted(
        range(len(shape)), key=lambda axis: ("bursts", "rx", "antennas", "subcarriers").index(names[axis])
    )
    sizes = [shape[names.index(role)] if role in names else 1 for role in ("rx", "antennas", "subcarriers")]
    ordered = np.asarray(array.transpose(order), np.result_type(array.dtype, np.complex64))
    return ordered.reshape(-1, *sizes), names
