"""The pseudo-random sequence of TS 38.211 clause 5.2.1, which is also that of TS 36.211 clause 7.2."""

from functools import cache

import numpy as np
from numpy.typing import ArrayLike

_REGISTER = 31
_DISCARDED = 1600


def gold_bits(seeds: ArrayLike, length: int, start: int = 0) -> np.ndarray:
    """c(n) for `length` values of n from `start`, along a new last axis, for each c_init in `seeds`."""
    first, second = (
        register[start : start + length] for register in _registers(1 << (start + length).bit_length())
    )
    seed_bits = (np.asarray(seeds, np.int64) % 2**_REGISTER).astype(np.uint32)
    return (np.bitwise_count(seed_bits[..., np.newaxis] & second) + first.astype(np.uint8)) & 1


def gold_symbols(seeds: ArrayLike, length: int, start: int = 0) -> np.ndarray:
    """r(m) = (1 - 2 c(2m) + j (1 - 2 c(2m + 1))) / sqrt(2), likewise."""
    bits = gold_bits(seeds, 2 * length, 2 * start).astype(np.float32, order="C")
    return ((1 - 2 * bits) * 0.5**0.5).view(np.complex64)


@cache
def _registers(length: int) -> tuple[np.ndarray, np.ndarray]:
    """x1(n + 1600), and as a mask the bits of c_init whose sum is x2(n + 1600)."""
    first, second = [1] + [0] * (_REGISTER - 1), [1 << bit for bit in range(_REGISTER)]
    for n in range(_DISCARDED + length - _REGISTER):
        first.append(first[n + 3] ^ first[n])
        second.append(second[n + 3] ^ second[n + 2] ^ second[n + 1] ^ second[n])
    return np.array(first[_DISCARDED:], np.uint32), np.array(second[_DISCARDED:], np.uint32)
