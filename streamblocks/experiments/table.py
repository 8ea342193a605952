"""A sweep's results as a table, in text or HTML."""

from __future__ import annotations

import html
from typing import NamedTuple

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from streamblocks._text import printable
from streamblocks.experiments.points import Point

_SETTINGS = {
    "feedback": "feedback",
    "channel": "channel",
    "matrix": "matrix",
    "pilot_length": "L",
    "snr_db": "SNR (dB)",
    "samples": "samples",
}
_SCORES = {"nmse_db": "NMSE (dB)", "spectral_efficiency": "bit/s/Hz"}
_FEEDBACK_SCORES = {"nmse_db": "NMSE (dB)", "sgcs": "SGCS", "sum_rate": "sum rate (bit/s/Hz)"}
UNFOLDED_WIDTH = 1000


class _Cells(NamedTuple):
    caption: str
    header: list[str]
    rows: list[list[str]]


def print_table(points: list[Point], console: Console) -> None:
    cells = _cells(points)
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for title in cells.header:
        table.add_column(title, justify="right" if table.columns else "left", overflow="fold")
    for row in cells.rows:
        table.add_row(*map(Text, row))
    console.print(Text(cells.caption), table)


def text_table(points: list[Point]) -> str:
    console = Console(width=UNFOLDED_WIDTH, color_system=None, force_jupyter=False)
    with console.capture() as printed:
        print_table(points, console)
    return printed.get().rstrip("\n")


def html_table(points: list[Point]) -> str:
    """The classes keep a notebook from reading a name with dollar signs as maths."""

    def row(tag: str, texts: list[str]) -> str:
        return "<tr>" + "".join(f"<{tag}>{html.escape(text)}</{tag}>" for text in texts) + "</tr>"

    cells = _cells(points)
    return (
        f'<div class="tex2jax_ignore mathjax_ignore"><p>{html.escape(cells.caption)}</p><table>'
        f"<thead>{row('th', cells.header)}</thead>"
        f"<tbody>{''.join(row('td', texts) for texts in cells.rows)}</tbody></table></div>"
    )


def _cells(points: list[Point]) -> _Cells:
    """Settings that all points share go in the caption, which keeps the table narrow."""
    values = {name: {_setting(point, name) for point in points} for name in _SETTINGS}
    varying = [name for name in _SETTINGS if len(values[name]) != 1]
    fixed = {name: min(each) for name, each in values.items() if name not in varying and any(each)}
    shared = (f"{_SETTINGS[name]} {value}" for name, value in fixed.items())
    has_feedback = any(values["feedback"])
    scores = _FEEDBACK_SCORES if has_feedback else _SCORES
    rows = [
        [_setting(point, name) for name in ("method", *varying)]
        + [f"{point.feedback_bits or 0:.0f}"] * has_feedback
        + [_plus_minus(*point.interval(score), 3 if score == "sgcs" else 2) for score in scores]
        for point in points
    ]
    header = ["method", *map(_SETTINGS.__getitem__, varying), *["bits"] * has_feedback, *scores.values()]
    return _Cells(", ".join([*shared, "+- is a 95 % interval"]), header, rows)


def _setting(point: Point, name: str) -> str:
    value = getattr(point, name)
    return printable(value) if isinstance(value, str) else f"{value:g}"


def _plus_minus(mean: float | None, low: float | None, high: float | None, decimals: int) -> str:
    if mean is None:
        return "-"
    return f"{mean:.{decimals}f}" + ("" if high is None else f" +- {high - mean:.{decimals}f}")
