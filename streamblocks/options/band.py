"""The subcarriers of wideband pilots, and the band of their channels."""

from argparse import Action, Namespace
from collections.abc import Callable

import numpy as np

from streamblocks._checks import whole_number
from streamblocks.errors import InputError
from streamblocks.formats.arrays.channels import CHANNEL_NAMES
from streamblocks.formats.arrays.reading import read_stored
from streamblocks.formats.arrays.variables import Wanted
from streamblocks.phy.subcarriers import checked_subcarriers


def add_band_options(add: Callable[..., Action]) -> None:
    add("--subcarriers", metavar="FILE", help="each pilot's subcarrier: from 0, or signed from the centre")
    add("--subcarriers-variable", metavar="NAME", help="the array to take, if the file has several")
    add("--band", type=int, metavar="N", help="subcarriers in a channel, which then has them as a last axis")


def is_wideband(args: Namespace) -> bool:
    return any(getattr(args, name, None) is not None for name in ("subcarriers", "band", "subcarrier_axis"))


def load_subcarriers(args: Namespace) -> np.ndarray | None:
    path, variable = getattr(args, "subcarriers", None), getattr(args, "subcarriers_variable", None)
    if path is None:
        if variable is not None:
            raise InputError("--subcarriers-variable needs the file of --subcarriers")
        return None
    return read_stored(path, Wanted(variable, ("subcarriers", "k"), "--subcarriers-variable")).array


def load_band(args: Namespace) -> int | None:
    """--band, or the size of the channels' --subcarrier-axis, or else up to the highest pilot."""
    if (band := getattr(args, "band", None)) is not None:
        return band
    if (axis := getattr(args, "subcarrier_axis", None)) is not None and args.channels is not None:
        shape = read_stored(args.channels, Wanted(args.variable, CHANNEL_NAMES)).array.shape
        return shape[whole_number(f"--subcarrier-axis for {shape}", axis, -len(shape), len(shape) - 1)]
    if (subcarriers := load_subcarriers(args)) is None:
        return None
    return checked_subcarriers(subcarriers.ravel(), None, subcarriers.size)[1]
