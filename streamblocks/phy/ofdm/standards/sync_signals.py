"""The synchronisation signals PSS and SSS: TS 36.211 clause 6.11, and TS 38.211 clause 7.4.2.

In both standards a cell's identity is 3 group + sector. The PSS tells the sector, and the SSS the group.
"""

from functools import cache
from typing import NamedTuple

import numpy as np


class SyncLayout(NamedTuple):
    """Where the SSS and the subframe or block start, in FFT lengths after the end of the PSS's prefix."""

    sss: float
    start: float
    duplex: str = ""
    prefix: str = "normal"


class SyncSignals(NamedTuple):
    """The `pss` (sectors, K) and `sss` (sectors, variants, groups, K) lie on these `frequencies`.

    They come every `period` seconds, with the variants in turn. The PSS alone tells its frequency only to
    within `ambiguity` subcarriers.
    """

    spacing: float
    frequencies: np.ndarray
    pss: np.ndarray
    sss: np.ndarray
    period: float
    layouts: tuple[SyncLayout, ...]
    ambiguity: int


@cache
def lte_sync() -> SyncSignals:
    n = np.delete(np.arange(63), 31)
    pss = np.exp(-1j * np.pi * np.outer([25, 29, 34], n * (n + 1)) / 63)
    s, c, z = (_m_sequence([0, 0, 0, 0, 1], taps) for taps in ([0, 2], [0, 3], [0, 1, 2, 4]))
    group, sector = np.arange(168), np.arange(3).reshape(3, 1, 1)
    q = (group + group // 30 * (group // 30 + 1) // 2) // 30
    m = group + q * (q + 1) // 2
    first = np.array([m % 31, (m + m // 31 + 1) % 31])  # m0 in subframe 0, and m1 in subframe 5
    even = _shifted(s, first) * _shifted(c, sector)
    odd = _shifted(s, first[::-1]) * _shifted(c, sector + 3) * _shifted(z, first % 8)
    sss = np.stack([even, odd], axis=-1).reshape(3, 2, 168, 62)
    # In 128ths of an FFT a symbol takes 137, the first of a slot 138, and one with an extended prefix 160.
    layouts = (
        SyncLayout(-137 / 128, -832 / 128, "FDD"),
        SyncLayout(-160 / 128, -832 / 128, "FDD", "extended"),
        SyncLayout(-412 / 128, -2204 / 128, "TDD"),
        SyncLayout(-480 / 128, -2272 / 128, "TDD", "extended"),
    )
    return SyncSignals(15e3, n - 31, pss.astype(np.complex64), sss, 5e-3, layouts, 16)


@cache
def nr_sync(scs: int) -> SyncSignals:
    """`scs` is in kHz. The period is the one that a terminal assumes at first."""
    group, sector = np.arange(336), np.arange(3).reshape(3, 1, 1)
    pss = _shifted(_m_sequence([0, 1, 1, 0, 1, 1, 1], [0, 4]), 43 * sector.ravel())
    x0, x1 = (_m_sequence([1, 0, 0, 0, 0, 0, 0], taps) for taps in ([0, 4], [0, 1]))
    sss = _shifted(x0, 15 * (group // 112) + 5 * sector) * _shifted(x1, group % 112)
    layouts = (SyncLayout(274 / 128, -9 / 128),)
    return SyncSignals(1e3 * scs, np.arange(-64, 63), pss, sss, 20e-3, layouts, 1)


def _m_sequence(start: list[int], taps: list[int]) -> np.ndarray:
    """1 - 2 x(i) for one period, where x(i + len(start)) is the sum of x(i + tap) modulo 2."""
    bits = list(start)
    for index in range(2 ** len(start) - 1 - len(start)):
        bits.append(sum(bits[index + tap] for tap in taps) % 2)
    return 1 - 2 * np.array(bits, np.float32)


def _shifted(sequence: np.ndarray, shifts: np.ndarray) -> np.ndarray:
    return sequence[np.add.outer(shifts, np.arange(len(sequence))) % len(sequence)]
