"""A Wiener filter that is kept from burst to burst, for a few antennas in a channel with many delays.

There a fit of taps gains little, and takes many times as long as a live cell leaves for a burst.
"""

from __future__ import annotations

import numpy as np

from streamblocks.estimators.baselines.delay_spectrum import LEAST_NOISE, DelaySpectrum, Spectrum
from streamblocks.estimators.measurement.coverage import Coverage
from streamblocks.estimators.measurement.port_groups import Groups
from streamblocks.estimators.wideband.auto.timeline import FLUCTUATING, MOST_TRUST
from streamblocks.estimators.wideband.base import Answer, WidebandBurst

_LEARN_EVERY, _REBUILD_EVERY = 8, 64  # bursts; both are more frequent at first
_NEWEST = 0.15  # the weight of a burst in the delay profile
_MOST_AVERAGED = 4  # bursts that the profile counts as, since neighbours fade alike
_MOST_DELAYS = 256
_UPSET = 1.5  # a residual this many times the last means delays that the filter does not have


class Steady:
    """The profile, the noise and the last estimate are at the physical scale of the received pilots."""

    @staticmethod
    def suits(burst: WidebandBurst) -> bool:
        groups = burst.sounding.table(Groups)
        return groups.ports.shape == (groups.antennas, 1) and burst.sounding.table(Coverage).is_whole

    def __init__(self, burst: WidebandBurst) -> None:
        self._table = burst.sounding.table(DelaySpectrum)
        self._groups, self._grid = self._table.groups, self._table.grid
        self._matching = self._groups.weights.conj().astype(burst.received.dtype)
        self._shape, self.bursts, self._lessons = burst.received.shape, 0, 0
        self._profile = Spectrum(np.zeros(len(self._grid)), 0.0, 1.0)
        self._left, self._left_share, self._surprise = np.inf, np.inf, 0.0
        self._last: np.ndarray | None = None

    def answer(self, burst: WidebandBurst) -> Answer | None:
        """None for a burst that this filter does not suit."""
        groups, power = burst.sounding.table(Groups), burst.level**2
        if groups.signature != self._groups.signature or burst.received.shape != self._shape:
            return None
        heard, count = groups.fold(burst.received), self.bursts
        self.bursts += 1
        if count < _LEARN_EVERY or not count % _LEARN_EVERY:
            self._learn(heard, burst, max(_NEWEST, 1 / (self._lessons + 1)))
        if (count in (0, 3, 16) or not count % _REBUILD_EVERY) and not self._rebuild(power):
            return None
        matched = np.array(
            [self._grid.correlate(rows, group) for group, rows in enumerate(heard * self._matching)]
        )
        gains, left = self._filtered(heard, matched)
        if left * power > _UPSET * self._left and left > _UPSET * self._left_share:
            self._lessons, self._last = 0, None
            self._learn(heard, burst, 1.0)
            if not self._rebuild(power):
                return None
            gains, left = self._filtered(heard, matched)
        self._left, self._left_share = left * power, left

        signal = max(float(np.vdot(heard, heard).real) / self._samples - left, 1e-30)
        noise = left * self._fitted / signal
        beyond_noise = left - self._profile.noise_var / power * (1 + 4 / self._samples**0.5)
        missing = max(beyond_noise, 0) / signal + self._hidden
        gains, trust = self._smoothed(gains, burst.level, FLUCTUATING * noise)
        error = noise * (1 - FLUCTUATING * trust) + missing
        gains = gains.astype(heard.dtype)
        channel = np.array([self._grid.across_band(each, group) for group, each in enumerate(gains)])
        values = groups.by_antenna(channel[:, :, np.newaxis])
        return Answer(values, left, error / (1 + error), details={"model": "dense"})

    def _learn(self, heard: np.ndarray, burst: WidebandBurst, weight: float) -> None:
        now, old, power = self._table(heard, burst.noise_var), self._profile, burst.level**2
        self._lessons += 1
        self._profile = Spectrum(
            (1 - weight) * old.power + weight * power * now.power,
            (1 - weight) * old.noise_var + weight * power * now.noise_var,
            now.averaged * min(self._lessons, _MOST_AVERAGED),
        )

    def _rebuild(self, power: float) -> bool:
        """Whether the profile has some delays, and not too many."""
        excess, grid = self._profile.excess, self._grid
        self._kept = kept = np.flatnonzero(excess)
        if not 0 < len(kept) <= _MOST_DELAYS or not self._profile.is_heard:
            return False
        noise = max(self._profile.noise_var, LEAST_NOISE * power)
        self._ridge = noise / self._table.gain_power(excess[kept])
        grams = [
            grid.gram(np.abs(each[0]) ** 2, kept, group) for group, each in enumerate(self._groups.weights)
        ]
        self._inverse = np.linalg.inv(np.array(grams) + np.diag(self._ridge))
        left_out = np.einsum("gkk->k", self._inverse).real @ self._ridge
        self._samples = self._shape[0] * int(self._groups.used.sum())
        self._fitted = min((len(grams) * len(kept) - left_out) / self._groups.used.sum(), 0.9)
        self._hidden = self._profile.hidden / excess.sum()
        return True

    def _filtered(self, heard: np.ndarray, matched: np.ndarray) -> tuple[np.ndarray, float]:
        """The gains (groups, Nr, delays), and the variance of what they leave."""
        gains, within = np.zeros(matched.shape, complex), matched[..., self._kept]
        gains[..., self._kept] = kept = within @ self._inverse
        energy = np.vdot(heard, heard).real - np.vdot(kept, within + kept * self._ridge).real
        return gains, max(float(energy) / (self._samples * (1 - self._fitted)), LEAST_NOISE / 10)

    def _smoothed(self, gains: np.ndarray, level: float, fresh: float) -> tuple[np.ndarray, float]:
        """Leans on the last estimate as far as the two differ by no more than this burst's noise."""
        trust = 0.0
        if self._last is not None:
            change = self._last / level - gains
            surprise = float(np.vdot(change, change).real / (np.vdot(gains, gains).real + 1e-60))
            self._surprise = (self._surprise + surprise) / 2
            trust = min(MOST_TRUST, fresh / max(surprise, self._surprise, 1e-30))
            gains = gains + trust * change
        self._last = gains * level
        return gains, trust
