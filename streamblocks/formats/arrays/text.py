"""A matrix as CSV or other delimited text, as MATLAB, NumPy, pandas and spreadsheets write it."""

import codecs
import csv
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from streamblocks.errors import FormatError
from streamblocks.formats.arrays.text_numbers import is_number, parse_numbers
from streamblocks.formats.arrays.variables import Wanted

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
_REAL_NAME = re.compile(r"(?<![a-z])(real|re|i)(?![a-z])", re.IGNORECASE)
_IMAGINARY_NAME = re.compile(r"(?<![a-z])(imaginary|imag|im|q)(?![a-z])", re.IGNORECASE)


class _Row(NamedTuple):
    line: int
    cells: list[str]


def read_text(path: Path, wanted: Wanted) -> np.ndarray:
    """Always two axes, one row a line."""
    if (size := path.stat().st_size) > MAX_BYTES:
        raise FormatError(f"{size} bytes of text is over the limit of {MAX_BYTES}; save it as .npy or .mat")
    header, rows = _split_header(_rows(_without_pairs(_decode(path.read_bytes()))))
    header, rows = _without_row_labels(header, rows)
    width = len(rows[0].cells)
    for row in rows:
        if len(row.cells) != width:
            raise FormatError(
                f"line {row.line} has {len(row.cells)} values, but line {rows[0].line} has {width}"
            )
    matrix = parse_numbers([row.cells for row in rows], [row.line for row in rows])
    return _joined_parts(header, matrix)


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


def _rows(text: str) -> list[_Row]:
    """The lines that hold something, cut into cells, without the empty columns around the table."""
    lines = [
        (number, line)
        for number, line in enumerate(re.split(r"\r*\n|\r", text), 1)
        if line.strip() and not _is_comment(line)
    ]
    separator = _separator([line for _, line in lines])
    rows = [_Row(number, cells) for number, line in lines if (cells := _cells(line, separator))]
    margin = min((next(i for i, cell in enumerate(row.cells) if cell) for row in rows), default=0)
    return [_Row(row.line, row.cells[margin:]) for row in rows] if margin else rows


def _is_comment(line: str) -> bool:
    # A spreadsheet's error value, such as #N/A, is a bad cell and must not hide its row.
    start = line.lstrip().lstrip('"')
    return start.startswith(("#", "%", "//", "sep=")) and not re.match(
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


def _split_header(rows: list[_Row]) -> tuple[list[str], list[_Row]]:
    """The last line of words above the numbers, and the lines of numbers."""
    width = len(rows[-1].cells) if rows else 0
    first = 0
    while first < len(rows) and _is_heading(rows[first].cells, width):
        first += 1
    if first == len(rows):
        raise FormatError("it holds no numbers")
    if first + 1 < len(rows) and _numbers_the_columns(rows[first].cells, rows[first + 1].cells):
        first += 1
    return rows[first - 1].cells if first else [], rows[first:]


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


def _without_row_labels(header: list[str], rows: list[_Row]) -> tuple[list[str], list[_Row]]:
    column = [row.cells[0] for row in rows]
    if len(rows[0].cells) == len(header) + 1:  # R leaves the corner out
        header = ["", *header]
    named_counter = (
        len(header) == len(rows[0].cells) and _COUNTER_NAME.fullmatch(header[0]) and _counts(column)
    )
    words = len(rows) > 1 and all(cell[:1].isalpha() and not is_number(cell) for cell in column)
    if len(rows[0].cells) > 1 and (named_counter or words):
        return header[1:], [_Row(row.line, row.cells[1:]) for row in rows]
    return header, rows


def _joined_parts(header: list[str], matrix: np.ndarray) -> np.ndarray:
    """Complex numbers from columns that the header names as real and imaginary parts."""
    imaginary = [index for index, name in enumerate(header) if _IMAGINARY_NAME.search(name)]
    real = [index for index, name in enumerate(header) if index not in imaginary and _REAL_NAME.search(name)]
    if matrix.dtype.kind == "c" or not 2 * len(real) == 2 * len(imaginary) == len(header) == matrix.shape[1]:
        return matrix
    return matrix[:, real] + 1j * matrix[:, imaginary]
