"""The figure of a sweep's panels."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from streamblocks.errors import InputError
from streamblocks.experiments.drawing import draw_curve, legend_below, literal, looks, saved_figure
from streamblocks.experiments.panels import Panels
from streamblocks.formats.paths import PathLike

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MAX_PANELS = 36
_PANELS_A_ROW = 3


def plot_panels(shown: Panels, path: PathLike | None) -> Figure:
    """The panels of one metric share their scales."""
    if len(panels := shown.curves) > MAX_PANELS:
        raise InputError(
            f"the plot would have {len(panels)} panels, and may have 1 to {MAX_PANELS}; --only picks some"
        )
    styles = looks(shown.names)
    for name in shown.labels.keys() & styles.keys():
        styles[name]["label"] = literal(shown.labels[name])
    has_two_metrics = len({metric for *_, metric in panels}) == 2
    columns = 2 if len(panels) == 4 or has_two_metrics else min(len(panels), _PANELS_A_ROW)
    rows, legend_columns = math.ceil(len(panels) / columns), columns + 1
    height = 3.2 * rows + 0.2 * math.ceil(len(styles) / legend_columns)
    first: dict[str, Axes] = {}
    with saved_figure([] if path is None else [path], 1 + 3.4 * columns, height) as figure:
        for number, ((channel, details, metric), curves) in enumerate(panels.items(), 1):
            title = f"{literal(channel)}\n{literal(details)}".replace(", L = ", ", $L$ = ")
            alike = first.get(metric)
            axes = figure.add_subplot(rows, columns, number, title=title, sharex=alike, sharey=alike)
            first.setdefault(metric, axes)
            for name, curve in curves.items():
                if shown.x == "feedback_bits" and name == "ideal":  # its many bits would squeeze the others
                    axes.axhline(getattr(curve[0], metric), **styles[name])
                else:
                    draw_curve(axes, curve, shown.x, metric, styles[name], shown.values)
        legend_below(figure, legend_columns)
    return figure
