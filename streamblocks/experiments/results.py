"""What a sweep measured."""

from dataclasses import dataclass
from typing import Any

from streamblocks.errors import InputError
from streamblocks.experiments.curves import plot_panels
from streamblocks.experiments.panels import arrange
from streamblocks.experiments.points import Point
from streamblocks.experiments.table import html_table, text_table


@dataclass(frozen=True)
class Results:
    """`setting` holds the fields of the `Sweep`, the files' checksums and the release that ran it.

    It prints as a table, and a notebook shows it as a table and a plot.
    """

    setting: dict[str, Any]
    points: list[Point]

    def select(self, **wanted: Any) -> list[Point]:
        """The points with these values, as in `select(method="omp", snr_db=30)`."""
        return [
            point
            for point in self.points
            if all(getattr(point, key) == value for key, value in wanted.items())
        ]

    def __str__(self) -> str:
        return text_table(self.points)

    def _repr_html_(self) -> str:
        return html_table(self.points)

    def _ipython_display_(self) -> None:
        """Two outputs, since a notebook shows only one form of each."""
        from IPython.display import display

        display({"text/plain": str(self), "text/html": self._repr_html_()}, raw=True)
        try:
            display(plot_panels(arrange(self.points), None))
        except InputError as error:  # no Matplotlib, or too many panels
            print(f"No plot: {error}")
