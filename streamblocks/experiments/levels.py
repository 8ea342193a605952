"""Powers as lines and pictures in decibels."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

RANGE_DB = 60
LINES: dict[str, dict[str, Any]] = {
    "truth": {"color": "0.7", "linewidth": 3},
    "error": {"color": "#0072B2", "linewidth": 0.7},
    "estimate": {"color": "#D55E00", "linewidth": 1},
}


def in_decibels(powers: dict[str, np.ndarray], reference: float) -> dict[str, np.ndarray]:
    """In dB. Against a reference of zero, the strongest of the others stands in."""
    reference = reference or max(power.max() for power in powers.values()) or 1.0
    with np.errstate(divide="ignore"):
        return {name: np.maximum(10 * np.log10(each / reference), -RANGE_DB) for name, each in powers.items()}


def draw_image(axes: Axes, levels: np.ndarray, title: str, x: dict[str, Any], y: dict[str, Any]) -> None:
    extent = x["start"], x["end"], y["start"], y["end"]
    axes.imshow(levels, "viridis", vmin=-RANGE_DB, vmax=0, origin="lower", extent=extent, aspect="auto")
    axes.images[0].set_interpolation("nearest")  # smoothing decibels would dim a lone beam
    axes.set(title=title, xlabel=x["label"])
    axes.grid(False)


def label_images(figure: Figure, row: list[Axes], ylabel: str, scale: str) -> None:
    row[0].set_ylabel(ylabel)
    for axes in row[1:]:
        axes.tick_params(labelleft=False)
    figure.colorbar(row[-1].images[0], cax=row[-1].inset_axes((1.03, 0, 0.04, 1)), label=scale)


def draw_lines(
    axes: Axes, x: np.ndarray, powers: dict[str, np.ndarray], label: str, legend: bool = True
) -> None:
    """In dB from the peak of the truth, or else of the estimate."""
    levels = in_decibels(powers, powers.get("truth", powers["estimate"]).max())
    for name in filter(levels.__contains__, LINES):
        axes.plot(x, levels[name], label=name, **LINES[name])
    axes.set(xlabel=label, ylabel="dB from the peak")
    axes.set_ylim(bottom=min(max(axes.get_ylim()[0], -RANGE_DB), -1))
    axes.margins(x=0)
    if len(levels) > 1 and legend:
        axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=len(levels), borderaxespad=0)
