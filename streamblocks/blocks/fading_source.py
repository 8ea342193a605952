"""A source of channels that change along the stream."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import DTypeLike

from streamblocks.blocks.model_source import ENTRIES_AT_ONCE, ModelSource
from streamblocks.phy.antennas import ArraySpec
from streamblocks.phy.channels.ends import ANTENNAS, RX_ANTENNAS
from streamblocks.phy.channels.models import Fading

_MOST_FRAMES = 32  # at a time, since each path of each frame costs a sum of sinusoids


class FadingChannelSource(ModelSource):
    """H[t] = sum over paths of gain[t] a_r(arrival[t]) a_t(departure[t])^H, with paths that come and go.

    Output: `channel` (Nr, Nt) in the antenna domain, never truncated.

    antennas:    Nt, unless `array` has a size
    paths:       how many there are at any time
    count:       bursts to emit; 0 or None for no end
    seed:        the same seed gives the same stream
    rx_antennas: Nr, unless `rx_array` has a size
    doppler:     the largest Doppler shift, in cycles a coherence block; gains follow Clarke's model
    drift_deg:   the typical turn of a path's angles, in degrees a block; by default 0.2 doppler
    lifetime:    the mean number of blocks until a path gives way to a new one; by default 10 / doppler
    rate:        bursts per second, or None for unpaced; live
    dtype:       complex64 or complex128
    array:       the transmit antennas, as an `AntennaArray` or its spec; linear by default
    rx_array:    the receive antennas, likewise
    band, delay_spread: as for `ChannelSource`; the output is then (Nr, Nt, band)

    Example: FadingChannelSource(antennas=256, paths=3, count=1000, seed=2, doppler=0.01)
    """

    def __init__(
        self,
        antennas: int = ANTENNAS,
        paths: int = 3,
        count: int | None = None,
        seed: int | None = None,
        *,
        rx_antennas: int = RX_ANTENNAS,
        doppler: float = 0.01,
        drift_deg: float | None = None,
        lifetime: float | None = None,
        rate: float | None = None,
        dtype: DTypeLike = np.complex64,
        array: ArraySpec = None,
        rx_array: ArraySpec = None,
        band: int | None = None,
        delay_spread: float | None = None,
    ) -> None:
        model = Fading(
            antennas=antennas,
            paths=paths,
            rx_antennas=rx_antennas,
            doppler=doppler,
            drift_deg=drift_deg,
            lifetime=lifetime,
            array=array,
            rx_array=rx_array,
            band=band,
            delay_spread=delay_spread,
        )
        run = min(_MOST_FRAMES, ENTRIES_AT_ONCE // math.prod(model.shape))
        super().__init__(model, 0 if count is None else count, seed, rate, dtype, run)
        self.paths = paths
