"""What all figures share: fonts, a look for each method, and saving."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from streamblocks._checks import import_extra
from streamblocks._text import printable
from streamblocks.errors import InputError
from streamblocks.experiments.points import Point
from streamblocks.formats.paths import PathLike, writing

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

AXIS_LABELS = {
    "snr_db": "SNR (dB)",
    "pilot_length": "Pilot length $L$",
    "feedback_bits": "Bits a report",
    "adc_bits": "ADC bits",
    "nmse_db": "NMSE (dB)",
    "median_nmse_db": "Median NMSE (dB)",
    "seconds_per_burst": "Time a burst (s)",
    "sgcs": "SGCS",
    "sum_rate": "Sum rate (bit/s/Hz)",
    "spectral_efficiency": "Spectral efficiency (bit/s/Hz)",
    "beamforming_rate": "Beamforming rate (bit/s/Hz)",
}

_SUFFIXES = (".png", ".pdf", ".svg")
_PNG_MAKER = "streamblocks, with Matplotlib"
_PNG_HEADER_BYTES = 256

# Label, colour, marker and line. Markers and dashes tell the curves apart in grey print too.
_LOOKS = {
    "dc-gpsr": ("Tuned DC-GPSR", "#D55E00", "o", "-"),
    "dldc-gpsr": ("DlDC-GPSR", "#0072B2", "s", "-"),
    "sldc-gpsr-basic": ("SlDC-GPSR-Basic", "#56B4E9", "+", "-"),
    "sldc-gpsr-bb": ("SlDC-GPSR-BB", "#009E73", "^", "-"),
    "gpsr": (r"$\ell_1$ GPSR", "#CC79A7", "D", "--"),
    "ista": ("ISTA", "#882255", "x", "--"),
    "omp": ("OMP, complex", "#332288", "v", "--"),
    "omp-split": ("OMP, real form", "#E69F00", "1", "--"),
    "sd": ("SD", "#882255", "p", "-."),
    "scampi": ("SCAMPI", "#E69F00", "h", "-."),
    "ls": ("LS", "#777777", "<", "-."),
    "lmmse": ("LMMSE", "#999933", ">", "-."),
    "gridless": ("Gridless", "#117733", "P", "-"),
    "sbl": ("SBL", "#AA4499", "X", "-"),
    "auto": ("Auto", "#000000", "*", "-"),
    "true-support": ("LS on the true support", "#000000", "", ":"),
    "crb": ("Cramér-Rao bound", "#555555", "", "-."),
    "type1": ("Type I", "#009E73", "^", "-"),
    "etype2": ("Enhanced Type II", "#0072B2", "s", "-"),
    "adaptive": ("Adaptive", "#D55E00", "o", "-"),
    "adaptive:memory=false": ("Adaptive, no memory", "#E69F00", "D", "--"),
    "ideal": ("Unquantised", "#000000", "", ":"),
}
_SPARE_COLOURS = ("#44AA99", "#CC6677", "#6699CC", "#661100", "#DDAA33", "#555555")
_SPARE_MARKERS = "d8*2H"


def literal(text: str) -> str:
    """Users' text as Matplotlib shows it unchanged, and not as maths."""
    return printable(text).replace("$", r"\$")


def looks(methods: Sequence[str]) -> dict[str, dict[str, Any]]:
    """Keyword arguments of `Axes.plot` for each method. One with options gets a look of its own."""
    spare = zip(itertools.cycle(_SPARE_COLOURS), itertools.cycle(_SPARE_MARKERS))
    chosen = {method: _LOOKS.get(method) or (literal(method), *next(spare), "-") for method in methods}
    return {
        method: dict(zip(("label", "color", "marker", "linestyle"), look, strict=True), fillstyle="none")
        for method, look in chosen.items()
    }


def draw_curve(
    axes: Axes,
    points: Sequence[Point],
    x: str,
    metric: str,
    look: dict[str, Any],
    values: Sequence[float] = (),
) -> None:
    """`metric` against the field `x`, with its confidence interval as a band, or a bar for a lone point.

    `values` are all that `x` takes in the figure. An ideal converter is drawn after the most bits.
    """

    def position(value: float) -> float:
        return max(values) + 1 if x == "adc_bits" and not value else value

    points = sorted(points, key=lambda point: position(getattr(point, x)))
    positions = [position(getattr(point, x)) for point in points]
    mean, low, high = np.array([point.interval(metric) for point in points], float).T
    axes.plot(positions, mean, **look)
    if len(points) > 1:
        axes.fill_between(positions, low, high, color=look["color"], alpha=0.12, linewidth=0)
    else:
        axes.vlines(positions, low, high, color=look["color"])
        axes.plot(positions, mean, "_", color=look["color"])
    if x == "adc_bits":
        axes.set_xticks([*map(position, values)], [str(bits or "ideal") for bits in values])
    elif len(values or points) <= 10 and x != "feedback_bits":
        axes.set_xticks(values or np.unique(np.concatenate([line.get_xdata() for line in axes.lines])))
    if metric == "seconds_per_burst":
        axes.set_yscale("log")
    axes.set(xlabel=AXIS_LABELS[x], ylabel=AXIS_LABELS[metric])


def legend_below(figure: Figure, columns: int) -> None:
    """One legend for all panels, where it hides no curve."""
    lines = {
        str(line.get_label()): line for axes in figure.axes for line in axes.get_legend_handles_labels()[0]
    }
    figure.legend(
        list(lines.values()), list(lines), loc="outside lower center", ncols=columns, columnspacing=1.2
    )


def check_figure_path(path: PathLike) -> None:
    """Refuse now what would stop a figure from being saved there after a long run."""
    if Path(path).suffix.lower() not in _SUFFIXES:
        raise InputError(f"cannot write {path}: the name of a figure must end in {', '.join(_SUFFIXES)}")
    import_extra("matplotlib", "plots", "plotting")


def is_our_png(path: Path) -> bool:
    with path.open("rb") as file:
        return _PNG_MAKER.encode() in file.read(_PNG_HEADER_BYTES)


@contextmanager
def saved_figure(paths: Sequence[PathLike], width: float, height: float) -> Iterator[Figure]:
    """A figure of that size in inches, saved to each path once it is drawn. It needs no display."""
    for path in paths:
        check_figure_path(path)
    matplotlib = import_extra("matplotlib", "plots", "plotting")
    from streamblocks.experiments.figure import STYLE, StyledFigure

    with matplotlib.rc_context(STYLE):
        figure = StyledFigure((width, height), layout="constrained")
        yield figure
    for path in paths:
        with writing(path):
            figure.savefig(
                path, metadata={"Software": _PNG_MAKER} if Path(path).suffix.lower() == ".png" else None
            )
