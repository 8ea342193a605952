"""Whole numbers as fields of bits, the most significant first."""

from collections.abc import Iterable

import numpy as np

from streamblocks.errors import FormatError


def to_bits(fields: Iterable[tuple[int, int]]) -> np.ndarray:
    """Each field is a value and the count of its possible values. It takes ceil(log2(count)) bits."""
    bits = [int(value) >> place & 1 for value, count in fields for place in reversed(range(width(count)))]
    return np.array(bits, np.uint8)


class FieldReader:
    """Undoes `to_bits`."""

    def __init__(self, bits: np.ndarray) -> None:
        self._bits, self._used = bits.tolist(), 0

    def read(self, count: int) -> int:
        start, self._used = self._used, self._used + width(count)
        value = sum(bit << place for place, bit in enumerate(reversed(self._bits[start : self._used])))
        if value >= count:
            raise FormatError("a field of the report is out of range")
        return value

    def rest(self) -> np.ndarray:
        return np.array(self._bits[self._used :], np.uint8)

    def require_end(self) -> None:
        if self._used != len(self._bits):
            raise FormatError("the report has the wrong length")


def width(count: int) -> int:
    return (int(count) - 1).bit_length()
