"""The median of an endless stream of power ratios, in constant memory."""

import math

import numpy as np

_LOWEST_DB, _HIGHEST_DB, _BINS_PER_DB = -320, 80, 50  # double precision ends near the lowest
_LOWEST, _HIGHEST = 10 ** (_LOWEST_DB / 10), 10 ** (_HIGHEST_DB / 10)


class MedianDb:
    """A histogram that gives the median to 0.01 dB. NaN counts as the highest ratio."""

    def __init__(self) -> None:
        self._counts = np.zeros((_HIGHEST_DB - _LOWEST_DB) * _BINS_PER_DB + 1, np.int64)

    def add(self, ratios: np.ndarray) -> None:
        if len(ratios) == 1:  # as a paced stream comes; plain floats save most of the time
            db = 10 * math.log10(max(_LOWEST, min(_HIGHEST, ratios.item())))
            self._counts[round((db - _LOWEST_DB) * _BINS_PER_DB)] += 1
        else:
            levels = 10 * np.log10(np.fmax(_LOWEST, np.fmin(_HIGHEST, ratios, dtype=float)))
            np.add.at(self._counts, np.rint((levels - _LOWEST_DB) * _BINS_PER_DB).astype(np.intp), 1)

    def value(self) -> float:
        running = np.cumsum(self._counts)
        middle = np.searchsorted(running, [(running[-1] + 1) // 2, running[-1] // 2 + 1])
        return round(float(middle.mean()) / _BINS_PER_DB + _LOWEST_DB, 2)
