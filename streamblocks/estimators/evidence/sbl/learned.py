"""The angular power profile of a stream, learned from its earlier bursts."""

from __future__ import annotations

import math
from collections import deque

import numpy as np

from streamblocks.estimators.evidence.backoff import Backoff
from streamblocks.estimators.evidence.model import Burst, Fit, Model
from streamblocks.estimators.evidence.sbl.profile import Profile, compressed, effective_columns

_WINDOW = 128  # bursts after which one has faded to 1/e
_FIRST_STEPS, _LATER_STEPS = 10, 2
_MOST_LOSSES = 16
_CHEAP_PRODUCT = 2**18  # L^2 Nt up to which learning takes about a millisecond


class Learned(Model):
    """Its cost is a true prediction, since the profile has not seen the burst that it explains.

    A profile that fails is dropped. If it never won, the next attempt waits longer, so that a stream of
    unrelated channels spends little on learning.
    """

    name = "learned"
    learns_at_pace_of = "clusters"

    def reset(self) -> None:
        self._waiting: deque[np.ndarray] = deque(maxlen=_WINDOW // 8)
        self._attempts = Backoff(max(self.steering.pilot_length, 16))
        self._forget()

    def _forget(self) -> None:
        self._profile: Profile | None = None
        self._rows = np.empty((0, self.steering.pilot_length), complex)
        self._bursts = self._columns = 0.0
        self._steps_owed = self._wins = self._losses = 0
        self._outliers: list[np.ndarray] = []
        self._waiting.clear()

    def least_work(self, burst: Burst) -> float:
        return -math.inf  # two products: cheaper than any other model

    def fit(self, burst: Burst, rival: Fit | None, allowance: float) -> Fit | None:
        profile = self._profile
        if profile is None or not burst.in_stream or self._steps_owed > _FIRST_STEPS // 2:
            return None
        return Fit(self.name, *profile.explain(burst.data), profile.terms, volatility=0.4)

    def learn(self, burst: Burst, own: Fit | None, best: Fit, allowance: float) -> None:
        if own is None:
            self._waiting.append(compressed(burst.data))
        else:
            self._admit(compressed(burst.data), own.cost - best.cost, burst.data.size)
        if self._profile is None and not (len(self._waiting) > 1 and self._worth_trying(burst, best)):
            return
        if allowance < 3:
            return
        if self._waiting and len(self._waiting) >= min(self._bursts / 4, _WINDOW // 8):
            self._absorb()
            allowance -= 1
        while self._profile and self._steps_owed and allowance >= 2:
            self._profile = self._profile.improved(self._rows / self._bursts**0.5, self._columns)
            self._steps_owed -= 1
            allowance -= 1

    def _worth_trying(self, burst: Burst, best: Fit) -> bool:
        length, antennas = self.steering.S.shape
        cheap = length * length * antennas <= _CHEAP_PRODUCT
        return (cheap or not best.is_clean(length)) and self._attempts.due()

    def _admit(self, rows: np.ndarray, deficit: float, size: int) -> None:
        """Queue a burst for learning. One that the profile misses widely is an outlier; two, a new scene."""
        self._wins += deficit <= 0
        self._losses = 0 if deficit <= 0 else self._losses + 1
        missed = deficit > 10 + 0.4 * size
        outliers = [*self._outliers, rows] if missed else []
        if len(outliers) > 1 or self._losses > _MOST_LOSSES:
            self._attempts.record(lost=self._wins < 4)
            self._forget()
            self._waiting.extend(outliers)
        else:
            self._outliers = outliers
            self._waiting.extend([] if missed else [rows])

    def _absorb(self) -> None:
        kept = (1 - 1 / _WINDOW) ** len(self._waiting)
        self._rows = compressed(np.concatenate([self._rows * kept**0.5, *self._waiting]))
        self._bursts = kept * self._bursts + len(self._waiting)
        self._columns = kept * self._columns + sum(map(effective_columns, self._waiting))
        self._waiting.clear()
        if self._profile is None:
            self._profile, self._steps_owed = Profile.flat(self.steering), _FIRST_STEPS
        else:
            self._profile = self._profile.revived()
            self._steps_owed = max(self._steps_owed, _LATER_STEPS)
