"""The only module that imports Matplotlib when it is loaded."""

from __future__ import annotations

import io
from typing import Any

import matplotlib
from matplotlib.figure import Figure

STYLE: dict[Any, Any] = {
    "axes.axisbelow": True,
    "font.family": "STIXGeneral",
    "mathtext.fontset": "stix",
    "font.size": 10,
    "axes.titlesize": 10,
    "legend.fontsize": 9,
    "legend.frameon": False,
    "legend.handlelength": 2.6,
    "axes.grid": True,
    "grid.color": "0.9",
    "lines.linewidth": 1.2,
    "lines.markersize": 5,
    "pdf.fonttype": 42,  # publishers refuse Type 3 fonts
    "savefig.dpi": 160,
}


class StyledFigure(Figure):
    """Keeps our style whenever it is saved, and shows in a notebook that has not imported pyplot."""

    def savefig(self, *arguments: Any, **settings: Any) -> None:
        with matplotlib.rc_context(STYLE):
            super().savefig(*arguments, **settings)

    def _repr_png_(self) -> bytes:
        with io.BytesIO() as file:
            self.savefig(file, format="png", dpi=110)
            return file.getvalue()
