"""An arithmetic coder in whole numbers, whose messages end on any bit (Witten, Neal and Cleary, 1987).

A symbol is the interval [low, high) out of `total`. A message of probability P takes floor(-log2 P) + 1 bits.
Library coders end on a 32-bit word, which would waste a fifth of a short report.
"""

import numpy as np

from streamblocks._jit.compilation import kernel, routine

_WINDOW = 60  # bits of the code word that are worked on at a time
_HALF = 1 << (_WINDOW - 1)
# A reader is an array of these: the interval's width, the code word's place in it, and the bits moved past.
_WIDTH, _OFFSET, _SHIFTS = range(3)


@kernel
def write(symbols: np.ndarray) -> np.ndarray:
    """The message for rows (low, high, total), with no total above 2^30."""
    digits = np.zeros(30 * len(symbols) + _WINDOW + 1, np.int64)  # of the low end, before their carries
    width, shifts = 2 * _HALF, 0
    for low, high, total in symbols:
        unit = width // total
        digits[shifts + _WINDOW - 1] += unit * low
        width = unit * (high - low)
        while width <= _HALF:
            width, shifts = 2 * width, shifts + 1
    digits[shifts + _WINDOW - 1] += _HALF - 1  # rounds up to the last bit that is sent
    for place in range(shifts + _WINDOW - 1, 0, -1):
        digits[place - 1] += digits[place] >> 1
        digits[place] &= 1
    return digits[: shifts + 1].astype(np.uint8)


@routine
def open_reader(bits: np.ndarray) -> np.ndarray:
    reader = np.array([1, 0, -_WINDOW])
    _refill(reader, bits)
    return reader


@routine
def peek(reader: np.ndarray, total: int) -> int:
    """A number within the next symbol's interval."""
    return min(reader[_OFFSET] // (reader[_WIDTH] // total), total - 1)


@routine
def consume(reader: np.ndarray, bits: np.ndarray, low: int, high: int, total: int) -> None:
    unit = reader[_WIDTH] // total
    reader[_WIDTH] = unit * (high - low)
    reader[_OFFSET] = min(reader[_OFFSET] - unit * low, reader[_WIDTH] - 1)  # only damage puts it outside
    _refill(reader, bits)


@routine
def bits_left(reader: np.ndarray, bits: np.ndarray) -> int:
    """Zero at the end of a whole message. Negative once a damaged one has been read beyond its end."""
    return len(bits) - reader[_SHIFTS] - 1


@routine
def _refill(reader: np.ndarray, bits: np.ndarray) -> None:
    while reader[_WIDTH] <= _HALF:
        place = reader[_SHIFTS] + _WINDOW
        reader[_WIDTH] *= 2
        reader[_OFFSET] = 2 * reader[_OFFSET] + (np.int64(bits[place]) if place < len(bits) else 0)
        reader[_SHIFTS] += 1
