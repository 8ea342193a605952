"""A sweep's points as curves: one for each method, in a panel for each setting."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from streamblocks.errors import InputError
from streamblocks.experiments.drawing import draw_curve, legend_below, literal, looks, saved_figure
from streamblocks.experiments.points import METRICS, Point
from streamblocks.formats.paths import PathLike

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MAX_PANELS = 36
_PANELS_A_ROW = 3


def plot_points(points: list[Point], path: PathLike | None, metric: str) -> Figure:
    if metric not in METRICS:
        raise InputError(f"unknown metric {metric!r}; choose from {', '.join(METRICS)}")
    x = max("snr_db", "pilot_length", key=lambda name: len({getattr(point, name) for point in points}))
    panels: dict[str, dict[str, list[Point]]] = {}
    for point in points:
        fixed = f"$L$ = {point.pilot_length}" if x == "snr_db" else f"SNR {point.snr_db:g} dB"
        title = f"{literal(point.channel)}\n{literal(point.matrix)} pilots, {fixed}"
        if getattr(point, metric) is not None:
            panels.setdefault(title, {}).setdefault(point.method, []).append(point)
    if not 1 <= len(panels) <= MAX_PANELS:
        raise InputError(
            f"the plot of {metric} would have {len(panels)} panels, and may have 1 to {MAX_PANELS}"
        )

    styles = looks(list(dict.fromkeys(point.method for point in points)))
    columns = 2 if len(panels) == 4 else min(len(panels), _PANELS_A_ROW)
    rows, legend_columns = math.ceil(len(panels) / columns), columns + 1
    height = 3.2 * rows + 0.2 * math.ceil(len(styles) / legend_columns)
    with saved_figure([] if path is None else [path], 1 + 3.4 * columns, height) as figure:
        for number, (title, curves) in enumerate(panels.items(), 1):
            axes = figure.add_subplot(rows, columns, number, title=title)
            for method, curve in curves.items():
                draw_curve(axes, curve, x, metric, styles[method])
        legend_below(figure, legend_columns)
    return figure
