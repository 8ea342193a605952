"""One burst's pilots, and what can be worked out from them before anything is heard."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from streamblocks.phy import Pilots
from streamblocks.phy.subcarriers import DelayWindow, delay_overlaps, delay_window

Table = TypeVar("Table")
_NEARLY_ALL = 0.8


class Sounding:
    """P: (Nt, L) as calibrated antennas would send it, divided by `level` to give a pilot unit mean power"""

    def __init__(self, pilots: Pilots, place: int) -> None:
        assert pilots.subcarriers is not None and pilots.band is not None
        P = pilots.matrix[place] if pilots.cycle > 1 else pilots.matrix
        if pilots.array.gains is not None:
            P = P * pilots.array.gains[:, np.newaxis]
        peak = np.abs(P).max()
        self.level = float(peak * np.sqrt(np.sum(np.abs(P / peak) ** 2) / pilots.length))
        self.P: np.ndarray = P / self.level
        self.subcarriers = pilots.subcarriers[place] if pilots.subcarriers.ndim == 2 else pilots.subcarriers
        self.band, self.array = pilots.band, pilots.array.with_gains(None)
        self.antennas, self.length = P.shape
        self._tables: dict[tuple[Any, ...], Any] = {}

    @cached_property
    def window(self) -> DelayWindow:
        return delay_window(self.P, self.subcarriers, self.band)

    def overlaps(self, delays: np.ndarray) -> np.ndarray:
        """`delay_overlaps` across what the pilots span, or the whole band if that is nearly the same."""
        first, size = self._span
        if size > _NEARLY_ALL * self.band:
            return delay_overlaps(delays, delays, self.band)
        turns, within = np.exp(-2j * np.pi * first / self.band * delays), delays * size / self.band
        return delay_overlaps(within, within, size) * np.outer(turns, turns.conj())

    @cached_property
    def _span(self) -> tuple[int, int]:
        sent = self.subcarriers[self.P.any(axis=0)]
        return int(sent.min()), int(np.ptp(sent)) + 1

    def table(self, kind: Callable[..., Table], *settings: Any) -> Table:
        """`kind(self, *settings)`, made once."""
        key = kind, *settings
        if key not in self._tables:
            self._tables[key] = kind(self, *settings)
        return self._tables[key]
