"""Real and complex numbers as people and programs spell them."""

import re

import numpy as np

from streamblocks.errors import FormatError

_GROUPED = {
    ",": re.compile(r"[+-]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?"),
    ".": re.compile(r"[+-]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?"),
}
_SPACE_BETWEEN_NUMBERS = re.compile(r"[\d.] +(?!\d{3}(?!\d))[\d.]|\.\d+ +\d")
_BRACKETED_REAL = re.compile(r"[\d.] *\)")
_FORTRAN_EXPONENT = re.compile(r"(?<=[\d.])d(?=[+-]?\d)")
_UNIT_FIRST = re.compile(r"(?<![\d.])[ij]\*?([\d.]+(?:e[+-]?\d+)?)$")
_UNIT_LAST = re.compile(r"\*?(?:im|i|j)(?=\)?$)")


def is_number(cell: str) -> bool:
    return _number(cell.replace(",", "")) is not None


def parse_numbers(rows: list[list[str]], lines: list[int]) -> np.ndarray:
    """A float64 matrix, or complex128 if any cell has an imaginary part. `lines` are for messages."""
    decimal_comma = _has_decimal_commas(rows, lines)
    matrix = np.empty((len(rows), len(rows[0])), np.complex128)
    for index, cells in enumerate(rows):
        try:
            matrix[index] = _parse_plain_row(cells, decimal_comma)
        except ValueError:
            matrix[index] = _parse_row(cells, lines[index], decimal_comma)
    return matrix if matrix.imag.any() else matrix.real.copy()


def _parse_plain_row(cells: list[str], decimal_comma: bool) -> list[complex]:
    """The quick way, for what MATLAB and NumPy write. Raises ValueError for anything else."""
    if decimal_comma or _BRACKETED_REAL.search(" ".join(cells)):
        raise ValueError
    return [complex(cell[:-1] + "j" if cell.endswith("i") else cell) for cell in cells]


def _parse_row(cells: list[str], line: int, decimal_comma: bool) -> list[complex]:
    values = []
    for column, cell in enumerate(cells, 1):
        value = _number(cell.replace(".", "").replace(",", ".") if decimal_comma else cell.replace(",", ""))
        if value is not None and _BRACKETED_REAL.search(cell):
            raise FormatError(
                f"line {line}, column {column}: the brackets in {cell[:40]!r} may mean a minus; "
                "save the file with plain numbers"
            )
        if value is None:
            problem = f"{cell[:40]!r} is not a number" if cell else "the cell is empty"
            raise FormatError(f"line {line}, column {column}: {problem}")
        values.append(value)
    return values


def _number(cell: str) -> complex | None:
    if _SPACE_BETWEEN_NUMBERS.search(cell):
        return None
    text = cell.lower().replace(" ", "").replace("'", "").removeprefix("=").strip('"')
    text = _FORTRAN_EXPONENT.sub("e", text.replace("+-", "-"))
    try:
        return complex(_UNIT_LAST.sub("j", _UNIT_FIRST.sub(r"\1j", text)))
    except ValueError:
        return None


def _has_decimal_commas(rows: list[list[str]], lines: list[int]) -> bool:
    """Whether commas inside cells mark decimals and not thousands. Refuses to guess."""
    with_comma = [(line, cell) for line, row in zip(lines, rows, strict=True) for cell in row if "," in cell]
    if not with_comma:
        return False
    comma = next((found for found in with_comma if not _GROUPED[","].fullmatch(found[1])), None)
    with_point = ((line, cell) for line, row in zip(lines, rows, strict=True) for cell in row if "." in cell)
    point = next((found for found in with_point if not _GROUPED["."].fullmatch(found[1])), None)
    if comma and point:
        raise FormatError(
            f"line {comma[0]} has {comma[1][:40]!r} and line {point[0]} has {point[1][:40]!r}; "
            "use one decimal mark throughout"
        )
    if not comma and not point:
        line, cell = with_comma[0]
        raise FormatError(
            f"line {line}: the comma in {cell[:40]!r} may mark decimals or thousands; "
            "save the file with decimal points and no thousands separators"
        )
    return comma is not None
