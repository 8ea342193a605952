"""The angular power profile of a stream, learned from its earlier bursts."""

from __future__ import annotations

import math
from collections import deque

import numpy as np

from streamblocks.estimators.auto.backoff import Backoff
from streamblocks.estimators.models.model import Burst, Fit, Model, overfitting
from streamblocks.estimators.models.profile.clusters import flattery
from streamblocks.estimators.models.profile.posterior import Posterior
from streamblocks.estimators.models.profile.sbl import Profile, Sample, compressed, effective_columns

_WINDOW = 128  # bursts after which one has faded to 1/e
_FIRST_STEPS, _LATER_STEPS = 10, 2
_MOST_LOSSES = 16
_PACE = 0.2
_DOUBT = 1.5  # what the error grows by when the profile was fitted again and again to this very burst
_CHEAP_PRODUCT = 2**19  # L^2 times the half beams, up to which learning takes under a millisecond


class Learned(Model):
    """Its cost is a true prediction as far as the burst is new. As far as it repeats those that the profile
    was fitted to, it is charged as `clusters` is.

    A profile that fails is dropped. If it never won, the next attempt waits longer, so that a stream of
    unrelated channels spends little on learning.
    """

    name = "learned"
    learns_at_pace_of = "clusters"
    is_prediction = True

    def reset(self) -> None:
        self._waiting: deque[Burst] = deque(maxlen=_WINDOW // 8)
        self._attempts = Backoff(max(self.pilot_length, 16))
        self._unresolved = 0.5  # the share of late bursts that a few paths did not explain
        self._forget()

    def _forget(self) -> None:
        self._profile: Profile | None = None
        self._heard: dict[int, Sample] = {}  # by place in the cycle; `share` counts bursts
        self._posteriors: dict[int, tuple[Posterior, np.ndarray]] = {}
        self._bursts = self._columns = self._novel_columns = self._variety = 0.0
        self._steps_owed = self._wins = self._losses = 0
        self._outliers: list[Burst] = []
        self._waiting.clear()

    def least_work(self, burst: Burst) -> float:
        return -math.inf  # three products: cheaper than any other model

    def fit(self, burst: Burst, rival: Fit | None, allowance: float) -> Fit | None:
        if self._profile is None or not burst.in_stream or self._steps_owed > _FIRST_STEPS // 2:
            return None
        posterior, earlier = self._posterior(burst, self._profile)
        channel, noise_var, error, cost = posterior.explain(burst.data)
        seen, terms = _familiarity(burst.data @ posterior.whitener, earlier), posterior.terms
        # It has had more steps than `clusters` takes, which flatter it most where it has most terms.
        further = 0.5 * terms**2 / self.pilot_length
        cost += seen * (max(flattery(burst.steering, terms, effective_columns(burst.data)), 0) + further)
        error *= (1 + _DOUBT * seen**2) * overfitting(burst.steering, terms * seen)
        return Fit(self.name, channel, noise_var, error, cost, terms, volatility=0.4, unknowns=terms)

    def _posterior(self, burst: Burst, profile: Profile) -> tuple[Posterior, np.ndarray]:
        """For these pilots; and the earlier rows heard through them, whitened and of unit energy in all."""
        known = self._posteriors.get(burst.place)
        if known is None or known[0].steering is not burst.steering:
            posterior, heard = Posterior(burst.steering, profile), self._heard.get(burst.place)
            earlier = (heard.rows if heard else burst.data[:0]) @ posterior.whitener
            known = self._posteriors[burst.place] = posterior, earlier / (np.linalg.norm(earlier) + 1e-300)
        return known

    def learn(self, burst: Burst, own: Fit | None, best: Fit, allowance: float) -> None:
        self._unresolved += _PACE * ((not best.is_clean(self.pilot_length)) - self._unresolved)
        if own is None:
            self._waiting.append(burst)
        else:
            self._admit(burst, own.cost - best.cost)
        if self._profile is None and not (len(self._waiting) > 1 and self._worth_trying(burst)):
            return
        if allowance < 4:
            return
        if self._waiting and len(self._waiting) >= min(self._bursts / 4, _WINDOW // 8):
            self._absorb()
            allowance -= 1
        while self._profile and self._steps_owed and allowance >= 2 + len(self._heard):
            self._profile = self._improved(self._profile)
            self._steps_owed -= 1
            allowance -= len(self._heard)

    def _improved(self, profile: Profile) -> Profile:
        self._posteriors.clear()
        samples = [
            Sample(steering, rows / self._bursts**0.5, bursts / self._bursts)
            for steering, rows, bursts in self._heard.values()
        ]
        return profile.improved(samples, max(self._novel_columns, min(self._columns, self._variety), 1.0))[0]

    def _worth_trying(self, burst: Burst) -> bool:
        cheap = self.pilot_length * burst.steering.half_beams.size <= _CHEAP_PRODUCT
        return (cheap or self._unresolved > 0.5) and self._attempts.due()

    def _admit(self, burst: Burst, deficit: float) -> None:
        """Queue a burst for learning. One that the profile misses widely is an outlier; two, a new scene."""
        self._wins += deficit <= 0
        self._losses = 0 if deficit <= 0 else self._losses + 1
        missed = deficit > 10 + 0.4 * burst.data.size
        outliers = [*self._outliers, burst] if missed else []
        if len(outliers) > 1 or self._losses > _MOST_LOSSES:
            self._attempts.record(lost=self._wins < 4)
            self._forget()
            self._waiting.extend(outliers)
        else:
            self._outliers = outliers
            self._waiting.extend([] if missed else [burst])

    def _absorb(self) -> None:
        kept = (1 - 1 / _WINDOW) ** len(self._waiting)
        heard = {
            place: Sample(steering, rows * kept**0.5, bursts * kept)
            for place, (steering, rows, bursts) in self._heard.items()
        }
        for burst in self._waiting:
            _, rows, bursts = heard.get(burst.place) or Sample(burst.steering, burst.data[:0], 0)
            heard[burst.place] = Sample(burst.steering, np.concatenate([rows, burst.data]), bursts + 1)
        self._heard = {place: each._replace(rows=compressed(each.rows)) for place, each in heard.items()}
        self._bursts = kept * self._bursts + len(self._waiting)
        columns = np.array([effective_columns(burst.data) for burst in self._waiting])
        self._columns = kept * self._columns + columns.sum()
        self._novel_columns = kept * self._novel_columns + columns @ [
            burst.novelty for burst in self._waiting
        ]
        self._variety = sum(_variety(earlier) for _, earlier in self._posteriors.values())
        if self._profile is None:
            self._profile, self._steps_owed = Profile.flat(self._waiting[0].steering), _FIRST_STEPS
        else:
            self._profile = self._profile.revived()
            self._steps_owed = max(self._steps_owed, _LATER_STEPS)
        self._waiting.clear()
        self._posteriors.clear()


def _variety(white: np.ndarray) -> float:
    """How many independent columns would fill the space as evenly as these rows, of unit energy in all."""
    overlaps, length = white @ white.conj().T, white.shape[1]
    return length / max(length * np.vdot(overlaps, overlaps).real - 1, 1e-9) if len(white) else 0.0


def _familiarity(white: np.ndarray, earlier: np.ndarray) -> float:
    """About 1 / n where the burst is a mix of n earlier ones, and 0 where it is independent of them."""
    overlaps, length = white @ earlier.conj().T, white.shape[1]
    coherence = np.vdot(overlaps, overlaps).real / np.vdot(white, white).real
    return max(length * coherence - 1, 0.0) / max(length - 1, 1)
