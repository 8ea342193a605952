"""A sweep's points as curves: one for each method or codec, in a panel for each setting."""

from __future__ import annotations

import itertools
import math
import re
from typing import TYPE_CHECKING

from streamblocks.errors import InputError
from streamblocks.experiments.drawing import draw_curve, legend_below, literal, looks, saved_figure
from streamblocks.experiments.points import METRICS, Point
from streamblocks.formats.paths import PathLike

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MAX_PANELS = 36
_PANELS_A_ROW = 3
_SIZE_OPTION = re.compile(r"[:,](bits|combination)=\d+")


def plot_points(points: list[Point], path: PathLike | None, metric: str) -> Figure:
    has_feedback = any(point.feedback for point in points)
    metrics = ["sgcs", "sum_rate"] if has_feedback and metric == "nmse_db" else [metric]
    if metric not in METRICS:
        raise InputError(f"unknown metric {metric!r}; choose from {', '.join(METRICS)}")
    x = max("snr_db", "pilot_length", key=lambda name: len({getattr(point, name) for point in points}))
    x = "feedback_bits" if has_feedback else x
    panels: dict[tuple[str, str], dict[str, list[Point]]] = {}
    for point, shown in itertools.product(points, metrics):
        fixed = {"pilot_length": f"$L$ = {point.pilot_length}", "snr_db": f"SNR {point.snr_db:g} dB"}
        title = literal(point.channel) + f", {literal(point.method)}" * has_feedback
        title += f"\n{literal(point.matrix)} pilots, " + ", ".join(fixed[name] for name in fixed if name != x)
        if getattr(point, shown) is not None:
            panels.setdefault((title, shown), {}).setdefault(_curve_of(point), []).append(point)
    if not 1 <= len(panels) <= MAX_PANELS:
        raise InputError(
            f"the plot of {metric} would have {len(panels)} panels, and may have 1 to {MAX_PANELS}"
        )

    styles = looks(list(dict.fromkeys(map(_curve_of, points))))
    columns = 2 if len(panels) == 4 or len(metrics) == 2 else min(len(panels), _PANELS_A_ROW)
    rows, legend_columns = math.ceil(len(panels) / columns), columns + 1
    height = 3.2 * rows + 0.2 * math.ceil(len(styles) / legend_columns)
    with saved_figure([] if path is None else [path], 1 + 3.4 * columns, height) as figure:
        for number, ((title, shown), curves) in enumerate(panels.items(), 1):
            axes = figure.add_subplot(rows, columns, number, title=title)
            for name, curve in curves.items():
                if has_feedback and name == "ideal":  # its thousands of bits would squeeze the others
                    axes.axhline(getattr(curve[0], shown), **styles[name])
                else:
                    draw_curve(axes, curve, x, shown, styles[name])
        legend_below(figure, legend_columns)
    return figure


def _curve_of(point: Point) -> str:
    """The method; or the codec, less the option that sets its size."""
    return _SIZE_OPTION.sub("", point.feedback).replace(",", ":", 1) or point.method
