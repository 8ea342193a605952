"""The parts of the band that a burst's pilots say nothing about."""

from __future__ import annotations

import numpy as np

from streamblocks.estimators.measurement.operator import Measurement

_GAPS_BRIDGED = 6  # median gaps: pilots on random subcarriers leave such gaps, and a fit still bridges them
_EDGES = 0.1  # of the span: pilots that miss no more than this at the edges still reach the whole band


class Coverage:
    """How far each subcarrier is from the pilots, beyond the gaps that the delay window bridges.

    distances: (band,) for all antennas together
    by_port:   (Nt, band) for each antenna's own pilots, infinite if it is silent; (1, band) if all are alike
    span:      from the lowest pilot to the highest
    """

    def __init__(self, measurement: Measurement) -> None:
        sent = np.abs(measurement.P) > 1e-6 * np.abs(measurement.P).max()
        self._band, self._gap = measurement.band, measurement.band / measurement.window.width
        used = measurement.subcarriers[sent.any(axis=0)]
        self.distances, self.span = self._from(used), int(np.ptp(used)) + 1
        self.by_port = self.distances[np.newaxis]
        if (sent != sent[0]).any():
            self.by_port = np.array([self._from(measurement.subcarriers[row]) for row in sent])
        self.is_whole = not self.by_port.any()
        self.misses_only_edges = bool(self.distances.max() < _EDGES * self.span)

    def _from(self, subcarriers: np.ndarray) -> np.ndarray:
        if not len(subcarriers):
            return np.full(self._band, np.inf)
        sounded, band = np.unique(subcarriers), np.arange(self._band)
        above = np.searchsorted(sounded, band)
        sides = sounded.take([above - 1, above], mode="clip")
        bridged = max(
            self._gap, _GAPS_BRIDGED * float(np.median(np.diff(sounded))) if len(sounded) > 2 else 0.0
        )
        return np.maximum(np.abs(sides - band).min(axis=0) - bridged, 0)
