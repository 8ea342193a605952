"""One burst's channels as the page draws them: a level in dB for each transmit beam of the array."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from streamblocks.frame import Frame
from streamblocks.monitor.delays import delay_levels
from streamblocks.monitor.plain import text
from streamblocks.phy import AntennaArray
from streamblocks.phy.angle_delay import BandAxes, shows_directions, subcarrier_frequencies
from streamblocks.phy.beam_layout import centred_beams, direction_axis
from streamblocks.phy.beamspace import bursts_to_beamspace

FLOOR_DB = -60
MAX_COLUMNS = 512
MAX_MAP_SIDE = 64


def beam_levels(
    estimate: Frame, truth: Frame | None, facts: Mapping[str, Any] | None = None
) -> dict[str, Any]:
    """Power summed over receive beams and polarisations, relative to the truth's strongest beam, or else the
    estimate's. `facts` name the arrays in whose beams it is; they are linear by default.

    Where there are more beams than columns, each column shows the strongest of `step` beams. A panel also
    has a `map`, and its columns are the strongest of each of the map's. `error` is this burst's
    |H - H_est|^2 / |H|^2 on the antennas.

    Wideband channels are summed over the band, show the beams of the larger array, and also have `delays`.
    A line's beams then lie at their directions, as in those.
    """
    shape = _rows(estimate).shape
    array, rx_array = (
        _fitting((facts or {}).get(key), size) for key, size in (("array", shape[1]), ("rx_array", shape[0]))
    )
    shows_receivers = len(shape) == 3 and shape[0] > shape[1]
    shown = rx_array if shows_receivers else array
    geometry = shown.geometry
    is_panel = geometry.is_periodic and geometry.axes == 2
    beams = geometry.lines.reshape(geometry.polarisations, 1, -1)
    has_band = len(shape) == 3 and shape[2] > 1
    if is_panel or (has_band and shows_directions(shown, shown) and geometry.is_periodic):
        beams = centred_beams(geometry)
    steps = [-(-size // (MAX_MAP_SIDE if is_panel else MAX_COLUMNS)) for size in beams.shape[1:]]

    def in_beamspace(frame: Frame) -> np.ndarray:
        channel = _rows(frame).astype(np.complex128)
        return bursts_to_beamspace(channel[None], array, rx_array)[0] if frame.kind == "channel" else channel

    def pooled(channel: np.ndarray) -> np.ndarray:
        channel = channel.swapaxes(0, 1) if shows_receivers else channel
        power = _power(channel)[beams].sum(axis=0)
        for axis, step in enumerate(steps):
            power = np.maximum.reduceat(power, np.arange(0, power.shape[axis], step), axis)
        return power

    def energy(channel: np.ndarray) -> np.floating:
        return _power(channel if array.gains is None else array.to_antennas(channel.swapaxes(1, -1))).sum()

    with np.errstate(all="ignore"):  # a frame may hold zeros, NaN or infinity
        estimated = in_beamspace(estimate)
        true = in_beamspace(truth) if truth is not None and _rows(truth).shape == shape else None
        powers = {"estimate": pooled(estimated)} | ({} if true is None else {"truth": pooled(true)})
        strongest = np.fmax.reduce(powers.get("truth", powers["estimate"]), axis=None)
        levels = {
            name: np.fmax(10 * np.log10(power / strongest), FLOOR_DB).round(1)
            for name, power in powers.items()
        }
        error = None if true is None else float(energy(estimated - true) / energy(true))
        delays = None
        if has_band:
            units = BandAxes.of(shape[2], subcarrier_frequencies(estimate.metrics, shape[2]))
            channels = {"estimate": estimated} | ({} if true is None else {"truth": true})
            delays = delay_levels(
                channels, (array, rx_array), units, (facts or {}).get("delay_window"), FLOOR_DB
            )
    maps = {name: each.tolist() for name, each in levels.items()}
    return {
        "shape": shape,
        "beams": beams.shape[2],
        "step": steps[1],
        "basis": "" if delays and "maps" not in delays else _basis(shown),
        "delays": delays,
        "truth": None,
        **{name: each.max(axis=0).tolist() for name, each in levels.items()},
        "map": maps | {"y": direction_axis(geometry, 0), "x": direction_axis(geometry, 1)}
        if is_panel
        else None,
        "error": error,
    }


def _fitting(array: Any, antennas: int) -> AntennaArray:
    """A user's block may change the size of the frames and still pass the facts on."""
    if not isinstance(array, AntennaArray):
        array = AntennaArray.parse("linear")
    elif array.antennas not in (None, antennas):
        array = AntennaArray.parse("unknown")
    return array.sized(antennas)


def _basis(array: AntennaArray) -> str:
    """What the beams are, where they are not simply those of a line."""
    if not array.has_geometry:
        return "Unknown array: a DFT over the antennas' numbers, whose beams are not directions"
    notes = []
    if not array.geometry.is_periodic:
        notes.append("scattered antennas, whose orthogonal beams go by number and not by angle")
    if array.polarisations > 1:
        notes.append("polarisations summed")
    if array.gains is not None:
        notes.append("gains divided out")
    return text("; ".join([f"Array {array}", *notes])) if notes or array.name != "linear" else ""


def _rows(frame: Frame) -> np.ndarray:
    if frame.data.ndim == 3:
        return frame.data
    return frame.data.reshape(-1, frame.data.shape[-1])


def _power(channel: np.ndarray) -> np.ndarray:
    """Of each entry on axis 1."""
    return (channel.real**2 + channel.imag**2).sum(axis=(0, *range(2, channel.ndim)))
