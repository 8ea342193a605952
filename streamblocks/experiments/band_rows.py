"""The rows of a figure that show one burst across the band, by delay, and by angle and delay."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from streamblocks.experiments.levels import LINES, RANGE_DB, draw_image, in_decibels, label_images
from streamblocks.phy import AntennaArray, channel_to_beamspace
from streamblocks.phy.angle_delay import angle_delay
from streamblocks.phy.beamspace import on_each_subcarrier

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from matplotlib.gridspec import GridSpec

HEIGHTS = (2.0, 2.0, 3.0)
_NOTABLE = 1e-4  # of the strongest delay's power: the delay axis covers all above this
_MARGIN = 6.0  # taps to each side, which shows the noise floor


def draw_band(
    figure: Figure,
    grid: GridSpec,
    channels: dict[str, np.ndarray],
    array: AntennaArray,
    rx_array: AntennaArray,
    burst: int,
) -> None:
    """`channels` are one burst's (Nr, Nt, band): "estimate", and perhaps "truth"."""
    peak = max(float(np.abs(each).max()) for each in channels.values()) or 1.0
    channels = {name: each.astype(complex) / peak for name, each in channels.items()}
    if "truth" in channels:
        channels["error"] = channels["estimate"] - channels["truth"]
    reference = "truth" if "truth" in channels else "estimate"
    maps = {
        name: angle_delay(on_each_subcarrier(channel_to_beamspace, each, array, rx_array), array, rx_array)
        for name, each in channels.items()
    }
    profile = maps[reference].power.sum(axis=0)
    notable = maps[reference].delays[profile >= _NOTABLE * profile.max()]
    maps = {name: each.between(notable[0] - _MARGIN, notable[-1] + _MARGIN) for name, each in maps.items()}
    shown = maps[reference]

    by_subcarrier = {name: np.sum(np.abs(each) ** 2, axis=(0, 1)) for name, each in channels.items()}
    by_delay = {name: each.power.sum(axis=0) for name, each in maps.items()}
    for row, (title, label, x, powers) in enumerate(
        (
            ("Power across the band", "Subcarrier", np.arange(len(by_subcarrier[reference])), by_subcarrier),
            ("Delay profile", shown.delay_axis["label"], shown.delays, by_delay),
        )
    ):
        axes, levels = figure.add_subplot(grid[row, :]), in_decibels(powers, powers[reference].max())
        for name in filter(levels.__contains__, LINES):
            axes.plot(x, levels[name], label=name, **LINES[name])
        axes.set(title=f"{title}, burst {burst}", xlabel=label, ylabel="dB from the peak")
        axes.set_ylim(bottom=max(axes.get_ylim()[0], -RANGE_DB))
        axes.margins(x=0)
        if len(levels) > 1 and not row:
            axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=len(levels), borderaxespad=0)

    pictures = [figure.add_subplot(grid[2, column]) for column in range(len(maps))]
    levels = in_decibels({name: each.power for name, each in maps.items()}, shown.power.max())
    for axes, name in zip(pictures, levels, strict=True):
        draw_image(axes, levels[name], name.title(), shown.delay_axis, shown.angles)
    label_images(figure, pictures, shown.angles["label"], "dB from the peak")
