"""Results as JSON or CSV. Both hold the format's version and the whole setting."""

from __future__ import annotations

import codecs
import csv
import dataclasses
import itertools
import json
import math
import os
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import IO, Any

from streamblocks.errors import FormatError, InputError
from streamblocks.experiments.points import Point
from streamblocks.experiments.results import Results
from streamblocks.formats.paths import PathLike, check_input, partial_path, reading, writing

FORMAT = "streamblocks-sweep"
VERSION = 1
MAX_BYTES = 2**28

_MOST_HEADER_BYTES = 1024
_TEXT = ("method", "channel", "matrix", "warnings", "feedback")
_WHOLE = ("pilot_length", "samples", "adc_bits")
_MOST_REPEATED_BYTES = 2**24
_COLUMNS = [field.name for field in dataclasses.fields(Point)]
_ABSENT = {  # from the files of earlier releases
    field.name: field.default
    for field in dataclasses.fields(Point)
    if field.default is not dataclasses.MISSING
}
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


def write_json(file: IO[str], results: Results) -> None:
    document = {"format": FORMAT, "version": VERSION, **vars(results)}
    json.dump(document, file, indent=1, allow_nan=False, default=vars)
    file.write("\n")


def _write_csv(file: IO[str], results: Results) -> None:
    """Every row repeats the setting, so that it stands alone, unless that would swell the file."""
    writer = csv.DictWriter(file, [*_COLUMNS, "format", "version", "setting"])
    writer.writeheader()
    setting = json.dumps(results.setting)
    repeated = setting * (len(setting) * len(results.points) <= _MOST_REPEATED_BYTES)
    for index, row in enumerate(map(vars, results.points)):
        # An apostrophe keeps a spreadsheet from running a name as a formula.
        guarded = {name: f"'{row[name]}" for name in _TEXT if row[name].startswith(_FORMULA_STARTS)}
        shared = {"format": FORMAT, "version": VERSION, "setting": repeated if index else setting}
        writer.writerow(row | guarded | shared | {"errors": " ".join(map(repr, row["errors"] or ()))})


def write_results(target: Path, results: Results, suffix: str) -> None:
    """The file appears whole or not at all."""
    partial = partial_path(target, suffix)
    try:
        with (
            writing(target),
            partial.open("w", encoding="utf-8", errors="backslashreplace", newline="") as file,
        ):
            (_write_csv if suffix == ".csv" else write_json)(file, results)
        os.replace(partial, target)
    finally:
        partial.unlink(missing_ok=True)


def holds_results(file: Path) -> bool:
    """Whether it is meant as a sweep's JSON or CSV, whole or not, and not as an array file."""
    with file.open("rb") as opened:
        first_line = opened.readline(_MOST_HEADER_BYTES).removeprefix(codecs.BOM_UTF8)
    return first_line.lstrip().startswith(b"{") or (b"nmse_db" in first_line and b"method" in first_line)


def read_finished(path: PathLike) -> Results:
    """The results in a CSV or JSON file that a sweep wrote."""
    file = check_input(path)
    with reading(file), file.open(encoding="utf-8-sig", errors="replace", newline="") as text:
        if (size := file.stat().st_size) > MAX_BYTES:
            raise FormatError(f"its {size} bytes are over the limit of {MAX_BYTES}")
        is_json = text.read(_MOST_HEADER_BYTES).lstrip().startswith("{")
        text.seek(0)
        setting, rows = _parse_json(text) if is_json else _parse_csv(text)
        points = [Point(*(_value(name, row[name]) for name in _COLUMNS)) for row in map(_ABSENT.__or__, rows)]
        if not points or not isinstance(setting, dict):
            raise FormatError("it holds no points, or no setting")
        return Results(setting, points)


def _parse_json(text: IO[str]) -> tuple[Any, Iterable[dict[str, Any]]]:
    document = json.load(text)
    check_version(document.get("format"), document.get("version"))
    return document["setting"], document["points"]


def _parse_csv(text: IO[str]) -> tuple[Any, Iterable[dict[str, Any]]]:
    csv.field_size_limit(MAX_BYTES)  # a setting, or a point's errors, can pass the usual 128 KiB
    reader = csv.DictReader(text)
    first: dict[str, Any] = next(reader, {})
    check_version(first.get("format"), first.get("version"))

    def rows() -> Iterator[dict[str, Any]]:
        for row in itertools.chain([first], reader):
            if row["setting"] not in (first["setting"], ""):
                raise FormatError("its rows differ in their setting: it is cut short, or mixes two sweeps")
            yield row | {name: row[name].removeprefix("'") for name in _TEXT if name in row}

    return json.loads(first["setting"]), rows()


def _value(name: str, value: Any) -> Any:
    if name in _TEXT:
        return str(value)
    if name in _WHOLE:
        return int(value)
    if value in (None, "") and name != "snr_db":
        return None
    if name == "errors":
        return tuple(map(float, value.split() if isinstance(value, str) else value))
    if not math.isfinite(number := float(value)):
        raise FormatError(f"a point's {name} is {number}")
    return number
