"""Results as JSON or CSV. Both hold the format's version and the whole setting."""

from __future__ import annotations

import codecs
import csv
import dataclasses
import io
import json
import math
import os
from pathlib import Path
from typing import Any

from streamblocks.errors import FormatError, InputError
from streamblocks.experiments.points import Point
from streamblocks.experiments.results import Results
from streamblocks.formats.paths import PathLike, check_input, partial_path, reading, writing

FORMAT = "streamblocks-sweep"
VERSION = 1
MAX_BYTES = 2**28

_MOST_HEADER_BYTES = 1024
_TEXT = ("method", "channel", "matrix", "warnings", "feedback")
_WHOLE = ("pilot_length", "samples")
_COLUMNS = [field.name for field in dataclasses.fields(Point)]
_LATER = {field.name: field.default for field in dataclasses.fields(Point) if field.default in ("", None)}
_FORMULA_STARTS = tuple("=+-@\t\r\n'")


def check_suffix(path: PathLike) -> str:
    if (suffix := Path(path).suffix.lower()) not in (".csv", ".json"):
        raise InputError(f"cannot write {path}: the name of a result file must end in .csv or .json")
    return suffix


def check_version(found: Any, version: Any) -> None:
    if found != FORMAT:
        raise FormatError("it is not the result of a sweep")
    if str(version) != str(VERSION):
        raise FormatError(f"its format version is {str(version)[:20]!r}, and this release reads {VERSION}")


def to_json(results: Results) -> str:
    document = {"format": FORMAT, "version": VERSION, **dataclasses.asdict(results)}
    return json.dumps(document, indent=1, allow_nan=False) + "\n"


def to_csv(results: Results) -> str:
    """Every row repeats the setting, so that the file is plain CSV and any row stands alone."""
    text = io.StringIO()
    writer = csv.DictWriter(text, [*_COLUMNS, "format", "version", "setting"])
    writer.writeheader()
    shared = {"format": FORMAT, "version": VERSION, "setting": json.dumps(results.setting)}
    for row in map(dataclasses.asdict, results.points):
        # An apostrophe keeps a spreadsheet from running a name as a formula.
        guarded = {name: f"'{row[name]}" for name in _TEXT if row[name].startswith(_FORMULA_STARTS)}
        writer.writerow(row | guarded | shared)
    return text.getvalue()


def write_results(target: Path, results: Results, suffix: str) -> None:
    """The file appears whole or not at all."""
    text = to_csv(results) if suffix == ".csv" else to_json(results)
    partial = partial_path(target, suffix)
    try:
        with writing(target):
            partial.write_bytes(text.encode(errors="backslashreplace"))
        os.replace(partial, target)
    finally:
        partial.unlink(missing_ok=True)


def holds_results(file: Path) -> bool:
    """Whether it is meant as a sweep's JSON or CSV, whole or not, and not as an array file."""
    with file.open("rb") as opened:
        first_line = opened.readline(_MOST_HEADER_BYTES).removeprefix(codecs.BOM_UTF8)
    return first_line.lstrip().startswith(b"{") or (b"nmse_db" in first_line and b"method" in first_line)


def read_results(path: PathLike) -> Results:
    """The results in a CSV or JSON file that a sweep wrote."""
    file = check_input(path)
    with reading(file):
        if (size := file.stat().st_size) > MAX_BYTES:
            raise FormatError(f"its {size} bytes are over the limit of {MAX_BYTES}")
        text = file.read_bytes().decode("utf-8-sig", errors="replace")
        setting, rows = _parse_json(text) if text.lstrip().startswith("{") else _parse_csv(text)
        if not rows or not isinstance(setting, dict):
            raise FormatError("it holds no points, or no setting")
        rows = [_LATER | row for row in rows]  # earlier releases had fewer columns
        return Results(setting, [Point(*(_value(name, row[name]) for name in _COLUMNS)) for row in rows])


def _parse_json(text: str) -> tuple[Any, list[dict[str, Any]]]:
    document = json.loads(text)
    check_version(document.get("format"), document.get("version"))
    return document["setting"], document["points"]


def _parse_csv(text: str) -> tuple[Any, list[dict[str, Any]]]:
    rows = list(csv.DictReader(io.StringIO(text, newline="")))
    first = rows[0] if rows else {}
    check_version(first.get("format"), first.get("version"))
    if any(row["setting"] != first["setting"] for row in rows):
        raise FormatError("its rows differ in their setting: it is cut short, or mixes two sweeps")
    return json.loads(first["setting"]), [
        row | {name: row[name].removeprefix("'") for name in _TEXT if name in row} for row in rows
    ]


def _value(name: str, value: Any) -> Any:
    if name in _TEXT:
        return str(value)
    if name in _WHOLE:
        return int(value)
    if value in (None, "") and name != "snr_db":
        return None
    if not math.isfinite(number := float(value)):
        raise FormatError(f"a point's {name} is {number}")
    return number
