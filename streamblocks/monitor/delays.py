"""One burst's wideband channels as the page draws them: by frequency, by delay, and by angle and delay."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from streamblocks.phy import AntennaArray
from streamblocks.phy.angle_delay import BandAxes, angle_delay, shows_directions
from streamblocks.phy.dispersion import delay_profile, spread_of
from streamblocks.phy.subcarriers import DelayWindow

_MAP_SIZE = 64, 256  # directions, and delays or frequencies
_NOTABLE = 10**-2.5  # of the strongest delay's power
_STEPS = 16  # the delay axis grows by this part of all delays at a time, so that it mostly stands still


def delay_levels(
    channels: dict[str, np.ndarray],
    arrays: tuple[AntennaArray, AntennaArray],
    units: BandAxes,
    window: Any,
    floor_db: float,
) -> dict[str, Any]:
    """For beamspace channels (Nr, Nt, band), the last of which sets 0 dB. A cell shows its strongest."""

    def levels(powers: dict[str, np.ndarray]) -> dict[str, Any]:
        for axis in range(-powers["estimate"].ndim, 0):
            size = powers["estimate"].shape[axis]
            starts = np.unique(np.linspace(0, size, _MAP_SIZE[axis], endpoint=False).astype(int))
            powers = {name: np.maximum.reduceat(each, starts, axis) for name, each in powers.items()}
        strongest = np.fmax.reduce([*powers.values()][-1], axis=None)
        return {
            name: np.fmax(10 * np.log10(each / strongest), floor_db).round(1).tolist()
            for name, each in powers.items()
        }

    channels = {name: np.where(np.isfinite(each), each, 0) for name, each in channels.items()}
    profiles = {name: delay_profile(each, units.frequencies) for name, each in channels.items()}
    delays, power = profiles["estimate"]
    period = len(delays) * (delays[1] - delays[0])
    if isinstance(window, DelayWindow):
        start, end = (taps * period / len(units.frequencies) for taps in window)
    else:
        notable, step = delays[power >= _NOTABLE * power.max()], period / _STEPS
        start, end = step / 4 * math.floor(4 * notable[0] / step - 0.5), step * math.ceil(notable[-1] / step)
    if not (kept := (delays >= start) & (delays <= end)).any():
        kept[:] = True
    shown = {
        "response": levels({name: np.sum(abs(each) ** 2, axis=(0, 1)) for name, each in channels.items()}),
        "frequency": units.frequency_axis,
        "profile": levels({name: each[kept] for name, (_, each) in profiles.items()}),
        "x": units.delay_axis(delays[kept]),
        "spread": f"{spread_of((delays, power), units.frequencies):.3g} {units.delay_unit}",
    }
    if not shows_directions(*arrays):
        return shown
    maps = {name: angle_delay(each, *arrays, units).between(start, end) for name, each in channels.items()}
    return shown | {
        "maps": levels({name: each.power for name, each in maps.items()}),
        "y": maps["estimate"].angles,
    }
