"""The plot of any sweep."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from streamblocks.errors import InputError
from streamblocks.experiments.drawing import draw_curve, legend_below, literal, looks, saved_figure
from streamblocks.experiments.result_files import read_results
from streamblocks.experiments.results import METRICS, Point, Results
from streamblocks.formats.paths import PathLike

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MAX_PANELS = 36
_PANELS_A_ROW = 3


def plot_results(
    results: Results | PathLike, path: PathLike | None = None, *, metric: str = "nmse_db"
) -> Figure:
    """Draw "nmse_db", "spectral_efficiency" or "beamforming_rate", from results or from their file.

    Each method is a curve against SNR or pilot length, whichever has more values. The other settings
    each get a panel. Gives the Matplotlib figure, and saves it if `path` names a .png, .pdf or .svg.
    """
    if metric not in METRICS:
        raise InputError(f"unknown metric {metric!r}; choose from {', '.join(METRICS)}")
    if not isinstance(results, Results):
        results = read_results(results)
    x = max(
        "snr_db", "pilot_length", key=lambda name: len({getattr(point, name) for point in results.points})
    )
    panels: dict[str, dict[str, list[Point]]] = {}
    for point in results.points:
        fixed = f"$L$ = {point.pilot_length}" if x == "snr_db" else f"SNR {point.snr_db:g} dB"
        title = f"{literal(point.channel)}\n{literal(point.matrix)} pilots, {fixed}"
        if getattr(point, metric) is not None:
            panels.setdefault(title, {}).setdefault(point.method, []).append(point)
    if not 1 <= len(panels) <= MAX_PANELS:
        raise InputError(
            f"the plot of {metric} would have {len(panels)} panels, and may have 1 to {MAX_PANELS}"
        )

    styles = looks(list(dict.fromkeys(point.method for point in results.points)))
    columns = 2 if len(panels) == 4 else min(len(panels), _PANELS_A_ROW)
    rows, legend_columns = math.ceil(len(panels) / columns), columns + 1
    height = 3.2 * rows + 0.2 * math.ceil(len(styles) / legend_columns)
    with saved_figure([] if path is None else [path], 1 + 3.4 * columns, height) as figure:
        for number, (title, curves) in enumerate(panels.items(), 1):
            axes = figure.add_subplot(rows, columns, number, title=title)
            for method, points in curves.items():
                draw_curve(axes, points, x, metric, styles[method])
        legend_below(figure, legend_columns)
    return figure
