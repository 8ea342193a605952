"""The angular power profile of a flat stream, by sparse Bayesian learning from its earlier bursts."""

from __future__ import annotations

import math
from collections import deque

import numpy as np

from streamblocks.estimators.backoff import Backoff
from streamblocks.estimators.fit import Burst, Fit
from streamblocks.estimators.models.model import FADING_VOLATILITY, Model, is_resolved, overfitting
from streamblocks.estimators.models.profile.clusters import optimism
from streamblocks.estimators.models.profile.posterior import Posterior
from streamblocks.estimators.models.profile.sbl import HalfBeams, Profile, Sample, compressed, effective_rows

_WINDOW = 128  # bursts after which one has faded to 1/e
_FIRST_STEPS, _LATER_STEPS = 10, 2  # of learning, for a new profile and for each batch of bursts
_MOST_LOSSES, _FEWEST_WINS = (
    16,
    4,
)  # a profile is dropped after the first, and was worth trying after the second
_OUTLIER_NATS = 10.0  # by which a profile may lose, beyond what fading explains
_PACE = 0.2  # of running means
_REFIT_ERROR = 1.5  # what the error grows by when the profile was fitted again and again to this very burst
_CHEAP_PRODUCT = 2**19  # L^2 times the half beams, up to which learning takes under a millisecond


class Learned(Model):
    """Its cost is a true prediction as far as the burst is new. As far as it repeats those that the profile
    was fitted to, it is charged as `clusters` is.

    A profile that fails is dropped. If it never won, the next attempt waits longer, so that a stream of
    unrelated channels spends little on learning.
    """

    name = "learned"
    learns_at_pace_of = "clusters"

    def reset(self) -> None:
        self._waiting: deque[Burst] = deque(maxlen=_WINDOW // 8)
        self._attempts = Backoff(max(self.pilot_length, 16))
        self._unresolved = 0.5  # the share of late bursts that a few paths did not explain
        self._forget()

    def _forget(self) -> None:
        self._profile: Profile | None = None
        self._samples: dict[int, Sample] = {}  # by cycle index; `share` counts bursts
        self._posteriors: dict[int, tuple[Posterior, np.ndarray]] = {}
        self._bursts = self._rows = self._novel_rows = self._diversity = 0.0
        self._steps_due = self._wins = self._losses = 0
        self._outliers: list[Burst] = []
        self._waiting.clear()

    def least_work(self, burst: Burst) -> float:
        return -math.inf  # three products: cheaper than any other model

    def fit(self, burst: Burst, best: Fit | None, allowance: float) -> Fit | None:
        if self._profile is None or not burst.in_stream or self._steps_due > _FIRST_STEPS // 2:
            return None
        posterior, earlier = self._posterior(burst, self._profile)
        channel, noise_var, error, cost = posterior.explain(burst.data)
        seen, terms = _similarity(burst.data @ posterior.whitener, earlier), posterior.terms
        # It has had more steps than `clusters` takes, which overfit most where it has most terms.
        further = 0.5 * terms**2 / self.pilot_length
        cost += seen * (max(optimism(burst.measurement, terms, effective_rows(burst.data)), 0) + further)
        error *= (1 + _REFIT_ERROR * seen**2) * overfitting(burst.measurement, terms * seen)
        fit = Fit(
            self.name, channel, noise_var, error, cost, terms, volatility=FADING_VOLATILITY, unknowns=terms
        )
        fit.noise_error = noise_var * len(burst.data) * terms
        return fit

    def _posterior(self, burst: Burst, profile: Profile) -> tuple[Posterior, np.ndarray]:
        """For these pilots; and the earlier rows received through them, whitened, with unit energy in all."""
        known = self._posteriors.get(burst.cycle_index)
        dictionary = burst.measurement.table(HalfBeams)
        if known is None or known[0].dictionary is not dictionary:
            posterior, samples = Posterior(dictionary, profile), self._samples.get(burst.cycle_index)
            earlier = (samples.rows if samples else burst.data[:0]) @ posterior.whitener
            known = self._posteriors[burst.cycle_index] = (
                posterior,
                earlier / (np.linalg.norm(earlier) + 1e-300),
            )
        return known

    def learn(self, burst: Burst, own: Fit | None, best: Fit, allowance: float) -> None:
        self._unresolved += _PACE * ((not is_resolved(best, self.pilot_length)) - self._unresolved)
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
        while self._profile and self._steps_due and allowance >= 2 + len(self._samples):
            self._profile = self._improved(self._profile)
            self._steps_due -= 1
            allowance -= len(self._samples)

    def _improved(self, profile: Profile) -> Profile:
        self._posteriors.clear()
        samples = [
            Sample(dictionary, rows / self._bursts**0.5, bursts / self._bursts)
            for dictionary, rows, bursts in self._samples.values()
        ]
        return profile.improved(samples, max(self._novel_rows, min(self._rows, self._diversity), 1.0)).profile

    def _worth_trying(self, burst: Burst) -> bool:
        cheap = self.pilot_length * burst.measurement.half_beams.size <= _CHEAP_PRODUCT
        return (cheap or self._unresolved > 0.5) and self._attempts.due()

    def _admit(self, burst: Burst, deficit: float) -> None:
        """Queue a burst for learning. One that the profile misses widely is an outlier; two, a new scene."""
        self._wins += deficit <= 0
        self._losses = 0 if deficit <= 0 else self._losses + 1
        missed = deficit > _OUTLIER_NATS + FADING_VOLATILITY * burst.data.size
        outliers = [*self._outliers, burst] if missed else []
        if len(outliers) > 1 or self._losses > _MOST_LOSSES:
            self._attempts.record(lost=self._wins < _FEWEST_WINS)
            self._forget()
            self._waiting.extend(outliers)
        else:
            self._outliers = outliers
            self._waiting.extend([] if missed else [burst])

    def _absorb(self) -> None:
        kept = (1 - 1 / _WINDOW) ** len(self._waiting)
        samples = {
            cycle_index: Sample(dictionary, rows * kept**0.5, bursts * kept)
            for cycle_index, (dictionary, rows, bursts) in self._samples.items()
        }
        for burst in self._waiting:
            dictionary = burst.measurement.table(HalfBeams)
            _, rows, bursts = samples.get(burst.cycle_index) or Sample(dictionary, burst.data[:0], 0)
            samples[burst.cycle_index] = Sample(dictionary, np.concatenate([rows, burst.data]), bursts + 1)
        self._samples = {
            cycle_index: each._replace(rows=compressed(each.rows)) for cycle_index, each in samples.items()
        }
        self._bursts = kept * self._bursts + len(self._waiting)
        counts = np.array([effective_rows(burst.data) for burst in self._waiting])
        self._rows = kept * self._rows + counts.sum()
        self._novel_rows = kept * self._novel_rows + counts @ [burst.novelty for burst in self._waiting]
        self._diversity = sum(_diversity(earlier) for _, earlier in self._posteriors.values())
        if self._profile is None:
            self._profile, self._steps_due = Profile.flat(dictionary), _FIRST_STEPS
        else:
            self._profile = self._profile.revived()
            self._steps_due = max(self._steps_due, _LATER_STEPS)
        self._waiting.clear()
        self._posteriors.clear()


def _diversity(white: np.ndarray) -> float:
    """How many independent rows would fill the space as evenly as these rows, of unit energy in all."""
    overlaps, length = white @ white.conj().T, white.shape[1]
    return length / max(length * np.vdot(overlaps, overlaps).real - 1, 1e-9) if len(white) else 0.0


def _similarity(white: np.ndarray, earlier: np.ndarray) -> float:
    """About 1 / n where the burst is a mix of n earlier ones, and 0 where it is independent of them."""
    overlaps, length = white @ earlier.conj().T, white.shape[1]
    coherence = np.vdot(overlaps, overlaps).real / np.vdot(white, white).real
    return max(length * coherence - 1, 0.0) / max(length - 1, 1)
