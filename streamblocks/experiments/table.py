"""A sweep's results as a table: every point in text or HTML, or one metric in LaTeX or Markdown."""

from __future__ import annotations

import html
import re
from pathlib import Path
from typing import NamedTuple

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from streamblocks._text import printable
from streamblocks.errors import InputError
from streamblocks.experiments.drawing import AXIS_LABELS
from streamblocks.experiments.panels import Panels
from streamblocks.experiments.points import Point
from streamblocks.formats.paths import PathLike, writing

_SETTINGS = {
    "feedback": "feedback",
    "channel": "channel",
    "matrix": "matrix",
    "pilot_length": "L",
    "snr_db": "SNR (dB)",
    "adc_bits": "ADC bits",
    "samples": "samples",
}
_SCORES = {"nmse_db": "NMSE (dB)", "spectral_efficiency": "bit/s/Hz", "median_nmse_db": "median NMSE (dB)"}
_DIGITS = {"nmse_db": ".1f", "median_nmse_db": ".1f", "sgcs": ".3f", "seconds_per_burst": ".3g"}
_IN_LATEX = {character: f"\\{character}" for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",  # after the end of a row, these two would be read as its options
    "*": "{*}",
}
_FEEDBACK_SCORES = {"nmse_db": "NMSE (dB)", "sgcs": "SGCS", "sum_rate": "sum rate (bit/s/Hz)"}
UNFOLDED_WIDTH = 1000
_ROWS_AT_ONCE = 500  # Rich takes kilobytes for each row that it lays out


class _Cells(NamedTuple):
    caption: str
    header: list[str]
    rows: list[list[str]]


def print_table(points: list[Point], console: Console) -> None:
    cells = _cells(points)
    console.print(Text(cells.caption))
    is_long = len(cells.rows) > _ROWS_AT_ONCE
    widths = [
        max(map(len, column)) if is_long else None for column in zip(cells.header, *cells.rows, strict=True)
    ]
    for first in range(0, len(cells.rows), _ROWS_AT_ONCE):
        table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, show_header=not first)
        for title, width in zip(cells.header, widths, strict=True):
            table.add_column(
                title, justify="right" if table.columns else "left", overflow="fold", width=width
            )
        for row in cells.rows[first : first + _ROWS_AT_ONCE]:
            table.add_row(*map(Text, row))
        console.print(table)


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
    if values["adc_bits"] == {"ideal"}:
        del values["adc_bits"]
    is_timed = any(point.seconds_per_burst for point in points)
    varying = [name for name in values if len(values[name]) != 1]
    fixed = {name: min(each) for name, each in values.items() if name not in varying and any(each)}
    shared = (f"{_SETTINGS[name]} {value}" for name, value in fixed.items())
    has_feedback = any(values["feedback"])
    scores = _FEEDBACK_SCORES if has_feedback else _SCORES
    rows = [
        [_setting(point, name) for name in ("method", *varying)]
        + [f"{point.feedback_bits or 0:.0f}"] * has_feedback
        + [_plus_minus(*point.interval(score), 3 if score == "sgcs" else 2) for score in scores]
        + [f"{point.seconds_per_burst * 1e3:.3g}" if point.seconds_per_burst else "-"] * is_timed
        for point in points
    ]
    header = ["method", *map(_SETTINGS.__getitem__, varying), *["bits"] * has_feedback, *scores.values()]
    header += ["ms a burst"] * is_timed
    return _Cells(", ".join([*shared, "+- is a 95 % interval"]), header, rows)


def _setting(point: Point, name: str) -> str:
    return _shown(name, getattr(point, name))


def _shown(name: str, value: str | float) -> str:
    if name == "adc_bits" and not value:
        return "ideal"
    return printable(value) if isinstance(value, str) else f"{value:g}"


def _plus_minus(mean: float | None, low: float | None, high: float | None, decimals: int) -> str:
    if mean is None:
        return "-"
    return f"{mean:.{decimals}f}" + ("" if high is None else f" +- {high - mean:.{decimals}f}")


def check_table_path(path: PathLike) -> str:
    if (suffix := Path(path).suffix.lower()) not in (".tex", ".md"):
        raise InputError(f"cannot write {path}: the name of a table must end in .tex or .md")
    return suffix


def write_panels(shown: Panels, path: PathLike) -> None:
    """A table for each panel, with a row for each method and a column for each value of x."""
    written = _latex if check_table_path(path) == ".tex" else _markdown
    header = [AXIS_LABELS[shown.x].replace("$", ""), *(_shown(shown.x, value) for value in shown.values)]
    tables = []
    for (channel, details, metric), curves in shown.curves.items():
        rows, digits = [], _DIGITS.get(metric, ".2f")
        for method, curve in curves.items():
            figures = {getattr(point, shown.x): f"{getattr(point, metric):{digits}}" for point in curve}
            rows.append(
                [shown.labels.get(method, method), *(figures.get(value, "") for value in shown.values)]
            )
        tables.append(written(_Cells(f"{AXIS_LABELS[metric]}: {channel}, {details}", header, rows)))
    with writing(path):
        Path(path).write_text("\n".join(tables), encoding="utf-8")


def _latex(cells: _Cells) -> str:
    """A plain tabular, which needs no package."""

    def escaped(text: str) -> str:
        return printable(text).translate(str.maketrans(_IN_LATEX))

    def row(name: str, *figures: str) -> str:
        return " & ".join([escaped(name), *(re.sub("^-", "$-$", each) for each in figures)]) + r" \\"

    columns = len(cells.header)
    lines = [
        rf"\begin{{tabular}}{{l{'r' * (columns - 1)}}}",
        rf"\multicolumn{{{columns}}}{{l}}{{{escaped(cells.caption)}}} \\",
        *(r"\hline", row(*cells.header), r"\hline", *(row(*each) for each in cells.rows), r"\hline"),
        r"\end{tabular}",
    ]
    return "\n".join([*lines, ""])


def _markdown(cells: _Cells) -> str:
    def escaped(text: str) -> str:
        return re.sub(r"[\\`*_\[\]|~$]", r"\\\g<0>", html.escape(printable(text), quote=False))

    rule = ["---", *["---:"] * (len(cells.header) - 1)]
    rows = (f"| {' | '.join(map(escaped, row))} |\n" for row in (cells.header, rule, *cells.rows))
    return f"{escaped(cells.caption)}\n\n{''.join(rows)}"
