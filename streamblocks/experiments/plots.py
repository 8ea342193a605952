"""The figure and the table of any sweep."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

from streamblocks.experiments.curves import plot_panels
from streamblocks.experiments.panels import arrange
from streamblocks.experiments.points import Point
from streamblocks.experiments.results import Results
from streamblocks.experiments.saved import read_results
from streamblocks.experiments.table import write_panels
from streamblocks.formats.paths import PathLike

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot_results(
    results: Results | list[Point] | PathLike,
    path: PathLike | None = None,
    *,
    metric: str = "nmse_db",
    x: str | None = None,
    labels: Mapping[str, str] | None = None,
) -> Figure:
    """Draw results, some of their points or a file. Gives the figure, and saves it as .png, .pdf or .svg.

    metric: a score of `Point`, such as "median_nmse_db", "spectral_efficiency" or "seconds_per_burst"
    x:      "snr_db", "pilot_length" or "adc_bits"; by default the one with the most values. The other
            settings each get a panel
    labels: the names of some methods in the legend

    With feedback each codec is a curve against its bits. No codec changes the NMSE, so "sgcs" and "sum_rate"
    are then drawn in its place.
    """
    return plot_panels(arrange(_points(results), metric, x, labels), path)


def write_table(
    results: Results | list[Point] | PathLike,
    path: PathLike,
    *,
    metric: str = "nmse_db",
    x: str | None = None,
    labels: Mapping[str, str] | None = None,
) -> None:
    """Write each panel of `plot_results` as a table with a row for each method, in a .tex or .md file."""
    write_panels(arrange(_points(results), metric, x, labels, for_table=True), path)


def _points(results: Results | list[Point] | PathLike) -> list[Point]:
    if isinstance(results, list):
        return results
    return (results if isinstance(results, Results) else read_results(results)).points
