"""The plot of any sweep."""

from __future__ import annotations

from typing import TYPE_CHECKING

from streamblocks.experiments.curves import plot_points
from streamblocks.experiments.points import Point
from streamblocks.experiments.result_files import read_results
from streamblocks.experiments.results import Results
from streamblocks.formats.paths import PathLike

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot_results(
    results: Results | list[Point] | PathLike, path: PathLike | None = None, *, metric: str = "nmse_db"
) -> Figure:
    """Draw results, some points or a file: "nmse_db" by default, or another score of `Point`.

    Each method is a curve against SNR or pilot length, whichever has more values. The other settings
    each get a panel. Gives the Matplotlib figure, and saves it if `path` names a .png, .pdf or .svg.
    With feedback each codec is a curve against its bits. No codec changes the NMSE, so "sgcs" and "sum_rate"
    are then drawn in its place.
    """
    if not isinstance(results, Results | list):
        results = read_results(results)
    return plot_points(results.points if isinstance(results, Results) else results, path, metric)
