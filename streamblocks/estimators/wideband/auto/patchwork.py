"""Pilots that reach only a part of the band in each burst, as hopping ones do."""

from __future__ import annotations

import numpy as np

_REACH = 0.5  # of the bandwidth that one component has to itself, by which a fit holds beyond its pilots


def trust_at(distances: np.ndarray, span: int, components: int) -> np.ndarray:
    """From 1 at the pilots to 0 where the fit says nothing."""
    return np.exp(-((distances * (components + 1) / (_REACH * span)) ** 2))


class Patchwork:
    """Keeps each part of the channel until it is sounded again, which shows how stale it had grown."""

    def __init__(self) -> None:
        self._channel: np.ndarray | None = None
        self._known: np.ndarray = np.zeros(0)
        self._staleness = 1.0

    def fill(self, channel: np.ndarray, trust: np.ndarray, nmse: float) -> tuple[np.ndarray, float]:
        """The whole channel (Nr, Nt, band) and its predicted NMSE. `trust` is (Nt or 1, band)."""
        trust = np.broadcast_to(trust, channel.shape[1:])
        if self._channel is None or self._channel.shape != channel.shape:
            self._channel, self._known = np.zeros_like(channel), np.zeros(trust.shape)
        again = (trust > 0.99) & (self._known > 0.99)
        if again.sum() > (trust > 0.99).sum() / 2 and (power := np.linalg.norm(channel[:, again]) ** 2):
            self._staleness = float(np.linalg.norm((channel - self._channel)[:, again]) ** 2 / power)
        # A part that was sounded outweighs a guess beyond the edge of today's pilots.
        share = np.where((self._known > 0.99) & (self._staleness < 1 - trust), 0.0, trust)
        self._channel = share * channel + (1 - share) * self._channel
        held = (1 - share) * self._known
        self._known = share + held
        # Half of the change between two estimates may be their own errors.
        stale = max(self._staleness - nmse, nmse)
        return self._channel, float(np.mean(share * nmse + held * stale + 1 - self._known))
