"""Pairs each predicted channel with the later burst that it is for."""

from collections.abc import Sequence

import numpy as np


class Predictions:
    """The estimate that comes with burst n is of the channel of burst n + `horizon`."""

    def __init__(self, horizon: int) -> None:
        self._horizon = horizon
        self._waiting: dict[int, np.ndarray] = {}

    def due(self, estimates: np.ndarray, seq: Sequence[int]) -> tuple[np.ndarray, list[int]]:
        """Keeps these estimates. Gives the predictions for the bursts `seq`, and the rows that have one."""
        waiting = self._waiting | {
            n + self._horizon: each for n, each in zip(seq, estimates.copy(), strict=True)
        }
        rows = [row for row, n in enumerate(seq) if n in waiting]
        self._waiting = {n: each for n, each in waiting.items() if n > seq[-1]}
        return np.array([waiting[seq[row]] for row in rows]), rows
