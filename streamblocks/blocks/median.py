"""The median of an endless stream of power ratios, in constant memory."""

import math
from array import array
from collections.abc import Iterable

import numpy as np

_LOWEST_DB, _HIGHEST_DB, _BINS_PER_DB = -320, 80, 50  # double precision ends near the lowest
_LOWEST, _HIGHEST = 10 ** (_LOWEST_DB / 10), 10 ** (_HIGHEST_DB / 10)


class MedianDb:
    """A histogram that gives the median to 0.01 dB. NaN counts as the highest ratio."""

    def __init__(self) -> None:
        self._counts = array("q", [0]) * ((_HIGHEST_DB - _LOWEST_DB) * _BINS_PER_DB + 1)

    def add(self, ratios: Iterable[float]) -> None:
        for ratio in ratios:
            db = 10 * math.log10(ratio if _LOWEST < ratio < _HIGHEST else _LOWEST if ratio < 1 else _HIGHEST)
            self._counts[round((db - _LOWEST_DB) * _BINS_PER_DB)] += 1

    def value(self) -> float:
        running = np.cumsum(self._counts)
        middle = np.searchsorted(running, [(running[-1] + 1) // 2, running[-1] // 2 + 1])
        return round(float(middle.mean()) / _BINS_PER_DB + _LOWEST_DB, 2)
