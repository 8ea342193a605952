"""A matrix as CSV or other delimited text, as MATLAB, NumPy, pandas and spreadsheets write it."""

import codecs
import csv
import re
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from streamblocks.errors import FormatError
from streamblocks.formats.arrays.parts import joined
from streamblocks.formats.arrays.text_columns import (
    Parts,
    comment_as_names,
    find_parts,
    is_prose,
    is_time,
    lone_part,
    refuse_polar,
)
from streamblocks.formats.arrays.text_numbers import is_number, parse_numbers
from streamblocks.formats.arrays.variables import Stored, Wanted

MAX_BYTES = 2**28

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_LOOKALIKES = str.maketrans(
    {"\u2212": "-", "\u2013": "-", "\xa0": " ", "\u202f": " ", "\ufeff": None, "\u200b": None, "\x1a": None}
)
_SPACED_SIGN = re.compile(r" ([+-]) +")
_PAIR = re.compile(r"\( *([+-]?[\d.][\d.eEdD+-]*) *, *([+-]?[\d.][\d.eEdD+-]*) *\)")
_COUNTER_NAME = re.compile(r"|#|n|no\.?|id|idx|index|row|seq|burst|antenna|symbol|unnamed: 0", re.IGNORECASE)
_IMAGINARY_VALUE = re.compile(r"\d[ij]", re.IGNORECASE)
_HEADER_LINES = 4  # the names may stand above units and types
_NAMED_COLUMNS = 8


class _Row(NamedTuple):
    line: int
    cells: list[str]


def read_text(path: Path, wanted: Wanted) -> Stored:
    """Always two axes, one row a line."""
    if (size := path.stat().st_size) > MAX_BYTES:
        raise FormatError(f"{size} bytes of text is over the limit of {MAX_BYTES}; save it as .npy or .mat")
    lines = re.split(r"\r*\n|\r", _without_pairs(_decode(path.read_bytes())))
    headings, rows = _split_headings(_rows(lines))
    headers = _headers(lines, headings, rows)
    for names in headers:
        if (parts := find_parts(names)) and (from_parts := _from_part_columns(names, parts, rows)):
            return from_parts
    labels, rows = _without_row_labels(headings[-1].cells if headings else [], headers, rows)
    matrix = _matrix(rows)
    stored = Stored(matrix, remarks=("its first column only labels the rows",) if labels else ())
    if matrix.dtype.kind != "c":
        if parts := find_parts(labels):
            remark = "its rows are labelled as real and imaginary parts"
            return Stored(joined(matrix[parts.real], matrix[parts.imaginary]), remarks=(remark,))
        for names in (*headers[:1], labels):
            refuse_polar(names)
            if name := lone_part(names):
                return stored.with_warning(
                    f"{path} has {name[:40]!r} but not the other part, so it is taken as real"
                )
    return stored


def write_text(path: Path, array: np.ndarray, variable: str) -> None:
    """One line for each vector on the last axis, with enough digits to read back exactly."""
    digits = 9 if array.dtype.char in "efF" else 17
    cell = f"%.{digits}g%+.{digits}gj" if array.dtype.kind == "c" else f"%.{digits}g"
    rows = array.reshape(-1, array.shape[-1]) if array.size else np.empty((0, 1))
    line = ",".join([cell] * rows.shape[1]) + "\n"
    with path.open("w", encoding="ascii") as file:
        for row in rows:
            values = row.astype(np.complex128).view(np.float64) if array.dtype.kind == "c" else row
            file.write(line % tuple(values.tolist()))


def _decode(raw: bytes) -> str:
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), "utf-8")
    head = raw[:400]
    if encoding == "utf-8" and head.count(0) > len(head) // 3:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError:
        text = raw.decode("cp1252", "replace")  # digits are the same in every legacy code page
    text = text.translate(_LOOKALIKES).rstrip("\0")
    if re.search(r"[\x00-\x08\x0e-\x19]", text):
        raise FormatError("it is not a .npy, .npz, .mat, HDF5 or CSV file")
    if re.search(r"^# type: ", text[:1000], re.MULTILINE):
        raise FormatError("it is in Octave's text format; write it with save -v7")
    return text


def _without_pairs(text: str) -> str:
    """C++ and Fortran write 1+2j as (1,2). Only a table of nothing else is taken that way."""
    first = _PAIR.search(text)
    if not first or re.search(r"\d", _PAIR.sub("", text[text.rfind("\n", 0, first.start()) + 1 :])):
        return text
    return _PAIR.sub(lambda pair: f"{pair[1]}+{pair[2].lstrip('+')}j", text)


def _rows(text: list[str]) -> list[_Row]:
    """The lines that hold something, cut into cells, without the empty columns around the table."""
    lines = [(number, line) for number, line in enumerate(text, 1) if line.strip() and not _is_comment(line)]
    separator = _separator([line for _, line in lines])
    rows = [_Row(number, cells) for number, line in lines if (cells := _cells(line, separator))]
    margin = min((next(i for i, cell in enumerate(row.cells) if cell) for row in rows), default=0)
    return [_Row(row.line, row.cells[margin:]) for row in rows] if margin else rows


def _is_comment(line: str) -> bool:
    # A spreadsheet's error value, such as #N/A, is a bad cell and must not hide its row.
    start = line.lstrip().lstrip('"')
    return start.startswith(("#", "%", "//", "sep=", "```")) and not re.match(
        r"#(N/A|[A-Z/0]+[!?]|##+[,;\t])", start
    )


def _separator(lines: list[str]) -> str | None:
    """Judged by the later lines, as titles come first. None stands for runs of spaces."""
    numeric = [line for line in lines if re.search(r"\d", line)]
    sample = [re.sub(r'"[^"]*"', "0", line).strip(" ") for line in numeric[len(numeric) // 2 :][:20]]
    for separator in "\t;|":
        # A semicolon that only ends the line closes a MATLAB row.
        if any(separator in line.strip().rstrip(";") for line in sample):
            return separator
    spaced_decimal_commas = all(re.fullmatch(r"[^\s,]+(,[^\s,]+)?( +[^\s,]+(,[^\s,]+)?)+", s) for s in sample)
    return "," if any("," in line for line in sample) and not spaced_decimal_commas else None


def _cells(line: str, separator: str | None) -> list[str]:
    line = line.rstrip().rstrip("];").replace("[", "")
    if separator is None:
        line = _SPACED_SIGN.sub(r"\1", " ".join(line.split()))
    if '"' in line:
        cells = next(csv.reader([line], delimiter=separator or " ", skipinitialspace=True))
    else:
        cells = line.split(separator)
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _split_headings(rows: list[_Row]) -> tuple[list[_Row], list[_Row]]:
    """The lines of words above the numbers, and the lines of numbers."""
    width = len(rows[-1].cells) if rows else 0
    first = 0
    while first < len(rows) and _is_heading(rows[first].cells, width):
        first += 1
    if first == len(rows):
        raise FormatError("it holds no numbers")
    if first + 1 < len(rows) and _numbers_the_columns(rows[first].cells, rows[first + 1].cells):
        first += 1
    return rows[:first], rows[first:]


def _is_heading(cells: list[str], width: int) -> bool:
    numbers = [is_number(cell) for cell in cells]
    if all(numbers):
        return False
    if not any(number and re.search(r"\d", cell) for number, cell in zip(numbers, cells, strict=True)):
        return True
    return not numbers[0] and len(cells) <= width // 2  # such as "SNR, 30"


def _numbers_the_columns(cells: list[str], below: list[str]) -> bool:
    """Whether this is the header 0, 1, 2, ... that pandas writes by default."""
    if not is_number(cells[0]):
        return _counts(cells[1:]) and (not cells[0] or len(cells) > 3)
    return len(cells) > 2 and _counts(cells) and not all(cell.lstrip("-").isdigit() for cell in below)


def _counts(cells: list[str]) -> bool:
    return any(cells == [str(n) for n in range(start, start + len(cells))] for start in (0, 1))


def _headers(lines: list[str], headings: list[_Row], rows: list[_Row]) -> list[list[str]]:
    """The lines above the numbers that may name the columns, the nearest first."""
    comments = [
        _Row(number, names)
        for number, line in enumerate(lines[: rows[0].line], 1)
        if _is_comment(line) and len(names := comment_as_names(line)) in (2, len(rows[0].cells))
    ]
    nearest = sorted(headings + comments, reverse=True)[:_HEADER_LINES]
    return [names for row in nearest if (names := _aligned(row.cells, rows)) and not is_prose(names)]


def _aligned(names: list[str], rows: list[_Row]) -> list[str]:
    """A name for each column; empty if these cannot be the columns' names."""
    width = len(rows[0].cells)
    if len(names) == width - 1 and (_counts(_first_column(rows)) or _has_word_labels(rows)):
        return ["", *names]  # R leaves the corner out
    return names if len(names) >= width else []  # the last columns may be empty


def _first_column(rows: list[_Row]) -> list[str]:
    return [row.cells[0] for row in rows]


def _rises(column: list[str]) -> bool:
    """As times do, be they numbers or dates."""
    try:
        times: list[Any] = [float(cell.replace(",", ".")) for cell in column]
    except ValueError:
        times = [cell for cell in column if not is_number(cell)]
    return len(times) == len(column) and all(earlier < later for earlier, later in pairwise(times))


def _has_word_labels(rows: list[_Row]) -> bool:
    column = _first_column(rows)
    words = [
        cell for cell in column if cell.lower() in ("i", "im") or (cell[:1].isalpha() and not is_number(cell))
    ]
    return len(rows) > 1 and words == column and not all(map(is_number, column))


def _without_row_labels(
    heading: list[str], headers: list[list[str]], rows: list[_Row]
) -> tuple[list[str], list[_Row]]:
    """The first column and the rest, if that column only names, counts or times the rows."""
    column, names = _first_column(rows), _aligned(heading, rows)
    counter = names and _COUNTER_NAME.fullmatch(names[0]) and _counts(column)
    timed = any(is_time(header[0]) and not is_time(header[-1]) for header in headers) and _rises(column)
    if len(rows[0].cells) > 1 and (counter or timed or _has_word_labels(rows)):
        return column, [_Row(row.line, row.cells[1:]) for row in rows]
    return [], rows


def _matrix(rows: list[_Row]) -> np.ndarray:
    width = len(rows[0].cells)
    for row in rows:
        if len(row.cells) != width:
            raise FormatError(
                f"line {row.line} has {len(row.cells)} values, but line {rows[0].line} has {width}"
            )
    return parse_numbers([row.cells for row in rows], [row.line for row in rows])


def _from_part_columns(names: list[str], parts: Parts, rows: list[_Row]) -> Stored | None:
    """Other columns may hold anything. None if the cells are complex, and so are no parts."""
    used = {*parts.real, *parts.imaginary}
    needed = range(max(used) + 1)
    # Cells keep their places, so that an error names the right column.
    cells = [
        [cell if at in used else "0" for at, cell in zip(needed, row.cells, strict=False)] for row in rows
    ]
    if any(_IMAGINARY_VALUE.search(cell) and is_number(cell) for cell in rows[0].cells[: len(needed)]):
        return None
    for row in rows:
        if not len(needed) <= len(row.cells) <= len(names):
            raise FormatError(f"line {row.line} has {len(row.cells)} values, but the header has {len(names)}")
    matrix = parse_numbers(cells, [row.line for row in rows])
    if matrix.dtype.kind == "c":
        return None
    real, imaginary = (names[columns[0]][:40] for columns in parts)
    remarks = [
        f"{real!r} and {imaginary!r}{' and their like' * (len(used) > 2)} are real and imaginary parts"
    ]
    if ignored := [name[:40] for at, name in enumerate(names) if at not in used]:
        remarks.append(f"ignored the columns {ignored[:_NAMED_COLUMNS]}")
    return Stored(joined(matrix[:, parts.real], matrix[:, parts.imaginary]), remarks=tuple(remarks))
