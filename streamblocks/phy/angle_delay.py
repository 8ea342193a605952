"""The angle-delay power profile of a wideband channel, for pictures.

It is a periodogram under a Hann window w:
P[beam, d] = |sum over k of w[k] H[beam, k] exp(2j pi k d / band)|^2.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from streamblocks.phy.antennas import AntennaArray
from streamblocks.phy.beam_layout import centred_beams, direction_axis
from streamblocks.phy.subcarriers import EARLY_SHARE

_OVERSAMPLING = 2  # points a tap, so that a path between two taps keeps its height


class AngleDelay(NamedTuple):
    """power:  (directions, delays), summed over polarisations, a panel's rows and the smaller array
    delays: in taps, rising
    angles: the label of the directions, and the `start` and `end` of their axis
    """

    power: np.ndarray
    delays: np.ndarray
    angles: dict[str, Any]

    def between(self, start: float, end: float) -> AngleDelay:
        """Never empty."""
        first = min(int(np.searchsorted(self.delays, start)), len(self.delays) - 1)
        kept = slice(first, max(int(np.searchsorted(self.delays, end, "right")), first + 1))
        return self._replace(power=self.power[:, kept], delays=self.delays[kept])

    @property
    def delay_axis(self) -> dict[str, Any]:
        half = 0.5 / _OVERSAMPLING
        return {
            "label": "Delay (taps)",
            "start": float(self.delays[0] - half),
            "end": float(self.delays[-1] + half),
        }


def angle_delay(beams: np.ndarray, array: AntennaArray, rx_array: AntennaArray) -> AngleDelay:
    """For a beamspace channel (Nr, Nt, band). The directions are those of the larger array."""
    if beams.shape[0] > beams.shape[1]:
        beams, array = beams.swapaxes(0, 1), rx_array
    band, geometry = beams.shape[-1], array.geometry
    size, early = _OVERSAMPLING * band, int(EARLY_SHARE * _OVERSAMPLING * band)
    taper = np.hanning(band + 2)[1:-1]  # without it a path's sidelobes would fill the picture
    power = sum(np.abs(np.fft.ifft(row * taper, size)) ** 2 for row in beams)
    power = np.roll(power, early, axis=-1)
    if array.has_geometry and geometry.is_periodic and geometry.lines[0].size > 1:
        power, angles = (
            power[centred_beams(geometry)].sum(axis=(0, 1)),
            direction_axis(geometry, geometry.axes - 1),
        )
    else:
        angles = {"label": "Beam", "start": -0.5, "end": len(power) - 0.5}
    return AngleDelay(power, (np.arange(size) - early) / _OVERSAMPLING, angles)
