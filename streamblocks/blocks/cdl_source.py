from __future__ import annotations

import math

import numpy as np
from numpy.typing import DTypeLike

from streamblocks.blocks.model_source import ENTRIES_AT_ONCE, ModelSource
from streamblocks.phy.antennas import ArraySpec
from streamblocks.phy.channels.ends import ANTENNAS, RX_ANTENNAS, simulated_ends
from streamblocks.phy.channels.models import Cdl

_MOST_FRAMES = 16  # at a time, since each costs a sum of some 480 rays


class CdlChannelSource(ModelSource):
    """The clustered delay lines CDL-A to E of TR 38.901, at a mean power of 1 between two antennas.

    profile:      "cdl-a" to "cdl-e". D and E have a line of sight
    speed:        of the user in km/h, at 2 GHz with a burst every 5 ms. None gives a new drop for each burst
    azimuth_deg:  turns every departure, so that users can stand in different directions
    delay_spread: the RMS delay spread in taps, which is seconds times bandwidth; by default 4, or band / 32
                  if that is less

    The other arguments are those of `FadingChannelSource`.

    Example: CdlChannelSource("cdl-c", count=100, seed=2, array="2px2x8", band=48, speed=3)
    """

    def __init__(
        self,
        profile: str = "cdl-c",
        count: int | None = None,
        seed: int | None = None,
        *,
        speed: float | None = None,
        azimuth_deg: float = 0.0,
        antennas: int = ANTENNAS,
        rx_antennas: int = RX_ANTENNAS,
        array: ArraySpec = None,
        rx_array: ArraySpec = None,
        band: int | None = None,
        delay_spread: float | None = None,
        rate: float | None = None,
        dtype: DTypeLike = np.complex64,
    ) -> None:
        ends = simulated_ends(array, antennas, rx_array, rx_antennas)
        model = Cdl(
            profile, *ends, speed=speed, azimuth_deg=azimuth_deg, band=band, delay_spread=delay_spread
        )
        run = min(_MOST_FRAMES, ENTRIES_AT_ONCE // math.prod(model.shape))
        super().__init__(model, count, seed, rate, dtype, run)
