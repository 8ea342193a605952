"""The parts of the band that a burst's pilots say nothing about."""

from __future__ import annotations

import numpy as np

from streamblocks.estimators.wideband.sounding import Sounding


class Coverage:
    """How far each subcarrier is from the pilots, beyond the gaps that the delay window bridges.

    distances: (band,) for all antennas together
    by_port:   (Nt, band) for each antenna's own pilots, infinite if it is silent; (1, band) if all are alike
    span:      from the lowest pilot to the highest
    """

    def __init__(self, sounding: Sounding) -> None:
        sent = np.abs(sounding.P) > 1e-6 * np.abs(sounding.P).max()
        self._band, self._gap = sounding.band, sounding.band / sounding.window.width
        used = sounding.subcarriers[sent.any(axis=0)]
        self.distances, self.span = self._from(used), int(np.ptp(used)) + 1
        self.by_port = self.distances[np.newaxis]
        if (sent != sent[0]).any():
            self.by_port = np.array([self._from(sounding.subcarriers[row]) for row in sent])
        self.is_whole = not self.by_port.any()

    def _from(self, subcarriers: np.ndarray) -> np.ndarray:
        if not len(subcarriers):
            return np.full(self._band, np.inf)
        teeth, band = np.unique(subcarriers), np.arange(self._band)
        above = np.searchsorted(teeth, band)
        sides = teeth.take([above - 1, above], mode="clip")
        # Pilots at random places leave gaps of several times the mean one, which a fit still bridges.
        bridged = max(self._gap, 6 * float(np.median(np.diff(teeth))) if len(teeth) > 2 else 0.0)
        return np.maximum(np.abs(sides - band).min(axis=0) - bridged, 0)
