"""Pilots that reach only a part of the band in each burst, and the stitching of their frequency hops."""

from __future__ import annotations

import numpy as np

from streamblocks.estimators.fit import Burst, Fit
from streamblocks.estimators.measurement.coverage import Coverage
from streamblocks.phy.subcarriers import delay_waves

_REACH = 0.5  # of the bandwidth that one tap has to itself, by which a fit holds beyond its pilots
_GOOD_ENOUGH, _SOUNDED = 0.9, 0.99  # weights: a fit needs no stitching; a subcarrier counts as sounded


class Stitcher:
    """Keeps each part of the channel until it is sounded again, which shows how stale it had grown."""

    def __init__(self) -> None:
        self._channel: np.ndarray = np.zeros(0, complex)  # (Nr, Nt, band), at the physical scale
        self._known: np.ndarray = np.zeros(0)
        self._stale_nmse = 1.0

    def apply(self, burst: Burst, fit: Fit) -> None:
        """Far from the pilots the fit gives way to what earlier bursts found there, or else to zero."""
        coverage, band = burst.measurement.table(Coverage), burst.measurement.band
        if coverage.is_whole or fit.delays is None:
            return
        # Paths tie the ports together, so any port's pilots will do.
        distances = coverage.distances[np.newaxis] if fit.model == "paths" else coverage.by_port
        taps = fit.terms or len(fit.delays) / 2  # a dense profile has two delays for each that is resolved
        weights = np.exp(-((distances * (taps + 1) / (_REACH * coverage.span)) ** 2))
        if weights.min() > _GOOD_ENOUGH:
            return
        channel = np.moveaxis(fit.channel, 0, -1) @ delay_waves(fit.delays, band, complex) * burst.norm
        nmse = self._stitch(channel, np.broadcast_to(weights, channel.shape[1:]), fit.predicted_nmse)
        fit.channel, fit.delays = np.moveaxis(self._channel / burst.norm, -1, 0), None
        fit.set_predicted_nmse(nmse)

    def _stitch(self, channel: np.ndarray, weights: np.ndarray, nmse: float) -> float:
        """Take in a channel that holds as far as `weights` (Nt, band) say. Returns the NMSE of the whole."""
        if self._channel.shape != channel.shape:
            self._channel, self._known = np.zeros_like(channel), np.zeros(weights.shape)
        is_sounded, was_sounded = weights > _SOUNDED, self._known > _SOUNDED
        again = is_sounded & was_sounded
        if again.sum() > is_sounded.sum() / 2 and (norm := np.linalg.norm(channel[:, again])):
            self._stale_nmse = float(np.linalg.norm((channel - self._channel)[:, again]) / norm) ** 2
        # A part that was sounded outweighs a guess beyond the edge of today's pilots.
        share = np.where(was_sounded & (self._stale_nmse < 1 - weights), 0.0, weights)
        self._channel = share * channel + (1 - share) * self._channel
        held = (1 - share) * self._known
        self._known = share + held
        # Half of the change between two estimates may be their own errors.
        stale = max(self._stale_nmse - nmse, nmse)
        return float(np.mean(share * nmse + held * stale + 1 - self._known))
