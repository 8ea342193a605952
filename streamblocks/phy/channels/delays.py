"""Frequency-selective channels: H[k] = sum over paths of H_path exp(-2j pi k delay / band)."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from streamblocks._checks import finite_number
from streamblocks.errors import InputError
from streamblocks.phy.antennas import AntennaArray
from streamblocks.phy.channels.rays import Rays, channel_from_rays
from streamblocks.phy.subcarriers import checked_band, delay_waves

_USUAL_SPREAD = 4.0  # taps: 200 ns at 20 MHz, as in a town
_USUAL_SHARE = 1 / 32  # of a narrow band, so that nine paths in ten arrive within an OFDM prefix of 7 %


class Multipath(NamedTuple):
    """Each path has its own delay, which is exponential with a mean and a deviation of `spread` taps."""

    band: int
    spread: float

    @classmethod
    def of(cls, band: int | None, delay_spread: float | None, links: int) -> Multipath | None:
        """None for a flat channel. `links` is Nr x Nt."""
        if band is None:
            if delay_spread is not None:
                raise InputError("a delay spread needs a band")
            return None
        band = checked_band(band, links)
        if delay_spread is None:
            return cls(band, min(_USUAL_SPREAD, _USUAL_SHARE * band))
        return cls(band, finite_number("the delay spread, in taps,", delay_spread, 0, band))

    def channels(
        self, rays: Rays, delays: np.ndarray, array: AntennaArray, rx_array: AntennaArray
    ) -> np.ndarray:
        """(bursts, Nr, Nt, band) for delays (bursts, paths). Each path is an equal run of the rays."""
        apart = Rays(*(part.reshape(delays.size, -1, *part.shape[2:]) for part in rays))
        by_path = channel_from_rays(apart, array, rx_array)
        channels = by_path.reshape(*delays.shape, -1).mT @ delay_waves(delays, self.band, by_path.dtype)
        return channels.reshape(len(delays), *by_path.shape[1:], self.band)

    def __str__(self) -> str:
        return f"{self.band} subcarriers, delay spread {self.spread:g} taps"
