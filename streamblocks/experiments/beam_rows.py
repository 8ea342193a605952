"""The rows of a figure that show beams: those of one burst, and a waterfall of all."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from streamblocks.experiments.levels import LINES, RANGE_DB, draw_image, in_decibels, label_images
from streamblocks.experiments.waterfall import BeamPowers
from streamblocks.phy import AntennaArray
from streamblocks.phy.beam_layout import direction_axis

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.gridspec import GridSpec

HEIGHTS = (2.2, 3.0)


def draw_beams(
    figure: Figure, grid: GridSpec, powers: BeamPowers, array: AntennaArray, burst: int, count: int
) -> None:
    """`grid` has a column for each of the estimate, the truth and the error."""
    names = list(powers.burst)
    strongest = powers.waterfall.get("truth", powers.waterfall["estimate"]).max()
    one = in_decibels(powers.burst, powers.burst.get("truth", powers.burst["estimate"]).max())
    rows, columns = one["estimate"].shape
    across = {"label": "Beam", "start": -0.5, "end": rows * columns - 0.5}
    if rows > 1:
        across["label"] = "Beam: the map's rows, lowest first"
        up, along = (direction_axis(array.geometry, axis) for axis in (0, 1))
        maps = [figure.add_subplot(grid[0, column]) for column in range(len(names))]
        for axes, name in zip(maps, names, strict=True):
            draw_image(axes, one[name], f"{name.title()}, burst {burst}", along, up)
        label_images(figure, maps, up["label"], "dB from this burst's peak")
    else:
        if array.has_geometry and array.geometry.is_periodic:
            across = direction_axis(array.geometry, 0)
        _draw_lines(figure.add_subplot(grid[0, :]), one, f"Burst {burst}", across)

    falls = [figure.add_subplot(grid[1, column]) for column in range(len(names))]
    down = {"start": -0.5, "end": len(powers.waterfall["estimate"]) * powers.run - 0.5}
    for axes, (name, levels) in zip(falls, in_decibels(powers.waterfall, strongest).items(), strict=True):
        draw_image(axes, levels, name.title(), across, down)
        axes.set_ylim(count - 0.5, -0.5)
        axes.locator_params(axis="y", integer=True, min_n_ticks=1)
    label = "Burst" + f" (means of {powers.run:,})" * (powers.run > 1)
    label_images(figure, falls, label, "dB from the peak")


def _draw_lines(axes: Axes, levels: dict[str, np.ndarray], title: str, across: dict[str, Any]) -> None:
    edges = np.linspace(across["start"], across["end"], levels["estimate"].size + 1)
    for name, look in LINES.items():
        if name in levels:
            axes.plot(
                (edges[:-1] + edges[1:]) / 2, levels[name][0], label=name, drawstyle="steps-mid", **look
            )
    axes.set(title=title, xlabel=across["label"], ylabel="dB from this burst's peak", xlim=edges[[0, -1]])
    axes.set_ylim(bottom=-RANGE_DB)
    if len(levels) > 1:
        axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=len(levels), borderaxespad=0)
