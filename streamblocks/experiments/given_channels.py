"""Channels that come as an array in memory."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from streamblocks._checks import numeric_array, whole_number
from streamblocks.errors import InputError


def as_bursts(name: str, values: ArrayLike, antenna_axis: int | None, rx_antennas: int | None) -> np.ndarray:
    """(bursts, Nr, Nt) from that, from (bursts, Nt) or from (Nt,), with Nt on `antenna_axis` if one is given.

    With `rx_antennas`, each run of that many vectors is a burst.
    """
    array = numeric_array(name, values)
    if not 1 <= array.ndim <= 3 or not array.size:
        raise InputError(f"{name} must be (bursts, Nt) or (bursts, Nr, Nt), but the shape is {array.shape}")
    if antenna_axis is not None:
        axis = whole_number(f"the antenna axis of {name}", antenna_axis, -array.ndim, array.ndim - 1)
        array = np.moveaxis(array, axis, -1)
    rows = array.shape[1] if array.ndim == 3 else 1
    wanted = rx_antennas or rows
    if (rows if rows > 1 else array.size // array.shape[-1]) % wanted:
        raise InputError(f"{name} {array.shape} cannot be split into bursts of {wanted} receive antennas")
    return array.reshape(-1, wanted, array.shape[-1])
