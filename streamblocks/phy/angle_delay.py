"""What pictures of a wideband channel share: their axes, and the power by angle and delay."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from streamblocks.phy.antennas import AntennaArray
from streamblocks.phy.beam_layout import centred_beams, direction_axis
from streamblocks.phy.dispersion import delay_powers

_OVERSAMPLING = 2  # points a tap, so that a path between two taps keeps its height
_MOST_PLAIN_PORTS = 4  # so few, as of an LTE cell, are rarely a line of neighbouring antennas


class BandAxes(NamedTuple):
    """`frequencies` are in MHz, which makes delays microseconds; or in bandwidths, which makes them taps."""

    frequencies: np.ndarray
    delay_unit: str

    @classmethod
    def of(cls, band: int, frequency_hz: np.ndarray | None) -> BandAxes:
        return cls(np.arange(band) / band, "taps") if frequency_hz is None else cls(frequency_hz / 1e6, "µs")

    @property
    def shown_frequencies(self) -> np.ndarray:
        return np.arange(len(self.frequencies)) if self.delay_unit == "taps" else self.frequencies

    @property
    def frequency_axis(self) -> dict[str, Any]:
        return even_axis(
            "Subcarrier" if self.delay_unit == "taps" else "Frequency (MHz)", self.shown_frequencies
        )

    @property
    def delay_label(self) -> str:
        return f"Delay ({self.delay_unit})"

    def delay_axis(self, delays: np.ndarray) -> dict[str, Any]:
        return even_axis(self.delay_label, delays)


def even_axis(label: str, centres: np.ndarray) -> dict[str, Any]:
    """The label and the outer edges of cells with these centres."""
    half = float(np.ptp(centres)) / max(len(centres) - 1, 1) / 2 or 0.5
    return {"label": label, "start": float(centres[0]) - half, "end": float(centres[-1]) + half}


def subcarrier_frequencies(metrics: Mapping[str, float], band: int) -> np.ndarray | None:
    """In Hz from the signal's centre, if the metrics of a receiver's frame tell them."""
    if not (spacing := metrics.get("subcarrier_spacing_hz")):
        return None
    steps = np.arange(band) - band // 2
    return spacing * (steps + (steps >= 0) * metrics.get("unused_dc", 0.0))


def shows_directions(array: AntennaArray, rx_array: AntennaArray) -> bool:
    """Whether the larger end is an array: one that was named, or a default line of over a few antennas."""
    larger = max(array, rx_array, key=lambda end: end.antennas or 0)
    return larger.has_geometry and (larger.antennas or 0) > (
        _MOST_PLAIN_PORTS if larger.name == "linear" else 1
    )


class AngleDelay(NamedTuple):
    """power:  (directions, delays), summed over polarisations, a panel's rows and the smaller array
    delays: rising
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


def angle_delay(
    beams: np.ndarray, array: AntennaArray, rx_array: AntennaArray, units: BandAxes
) -> AngleDelay:
    """For a beamspace channel (Nr, Nt, band). The directions are those of the larger array."""
    if beams.shape[0] > beams.shape[1]:
        beams, array = beams.swapaxes(0, 1), rx_array
    geometry, periodograms = (
        array.geometry,
        (delay_powers(row, units.frequencies, _OVERSAMPLING) for row in beams),
    )
    delays, power = next(periodograms)
    power += sum(each for _, each in periodograms)
    if array.has_geometry and geometry.is_periodic and geometry.lines[0].size > 1:
        power, angles = (
            power[centred_beams(geometry)].sum(axis=(0, 1)),
            direction_axis(geometry, geometry.axes - 1),
        )
    else:
        angles = {"label": "Beam", "start": -0.5, "end": len(power) - 0.5}
    return AngleDelay(power, delays, angles)
