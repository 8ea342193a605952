"""One burst's wideband channels as the page draws them: a delay profile and an angle-delay map."""

from __future__ import annotations

from typing import Any

import numpy as np

from streamblocks.phy import AntennaArray
from streamblocks.phy.angle_delay import angle_delay
from streamblocks.phy.subcarriers import DelayWindow

_MAP_SIZE = 64, 256  # directions and delays


def delay_levels(
    channels: dict[str, np.ndarray], array: AntennaArray, rx_array: AntennaArray, window: Any, floor_db: float
) -> dict[str, Any]:
    """For beamspace channels (Nr, Nt, band), the last of which sets 0 dB. A cell shows its strongest."""
    maps = {name: angle_delay(each, array, rx_array) for name, each in channels.items()}
    if isinstance(window, DelayWindow):
        maps = {name: each.between(*window) for name, each in maps.items()}

    def levels(powers: dict[str, np.ndarray]) -> dict[str, Any]:
        for axis in range(-next(iter(powers.values())).ndim, 0):
            size = powers["estimate"].shape[axis]
            starts = np.unique(np.linspace(0, size, _MAP_SIZE[axis], endpoint=False).astype(int))
            powers = {name: np.maximum.reduceat(each, starts, axis) for name, each in powers.items()}
        strongest = np.fmax.reduce([*powers.values()][-1], axis=None)
        return {
            name: np.fmax(10 * np.log10(each / strongest), floor_db).round(1).tolist()
            for name, each in powers.items()
        }

    return {
        "profile": levels({name: each.power.sum(axis=0) for name, each in maps.items()}),
        "map": levels({name: each.power for name, each in maps.items()})["estimate"],
        "x": maps["estimate"].delay_axis,
        "y": maps["estimate"].angles,
    }
