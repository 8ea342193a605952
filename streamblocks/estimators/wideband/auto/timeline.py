"""Turns each burst's own estimate into a smoothed or a foretold one, with an error that has been checked."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from streamblocks.estimators.auto.time_filter import Doppler, Snapshot, distance, energy_of

MOST_TRUST = 0.85  # in what the past foretold, which is itself an average of only a few noisy bursts
FLUCTUATING = 0.8  # share of an estimate's error that is new in each burst; the rest is the prior's bias
_LEARNING = 12  # bursts in which forecasts improve so fast that only the last one counts
_RECORD = 50  # bursts over which the forecasts' errors are averaged


@dataclass
class Reading(Snapshot):
    """With the energies, on one subcarrier on average, of the estimate and of the two parts of its error."""

    energy: float
    noise: float
    missing: float

    @property
    def nmse(self) -> float:
        return (self.noise + self.missing) / (self.energy + self.noise + self.missing)


class Smoother:
    def __init__(self, band: int) -> None:
        self._doppler, self._surprise = Doppler(band, 1, orders=(2, 8)), 0.0

    def __call__(self, now: Reading, seq: int) -> tuple[np.ndarray, float]:
        """The gains, and their predicted NMSE."""
        if (expected := self._doppler.observe(now, seq)) is None:
            return now.gains, now.nmse
        surprise = energy_of(now.gains - expected, self._doppler.overlaps) / now.energy
        self._surprise = (self._surprise + surprise) / 2 if self._surprise else surprise
        fresh = FLUCTUATING * now.noise
        trust = min(MOST_TRUST, fresh / now.energy / max(surprise, self._surprise, 1e-30))
        error = now.noise - trust * fresh + now.missing
        return now.gains + trust * (expected - now.gains), error / (now.energy + now.noise + now.missing)


class Forecaster:
    """Its predicted NMSE is how its earlier forecasts turned out, and 1 until one has."""

    def __init__(self, band: int, lead: int) -> None:
        self._band, self._lead, self._doppler = band, lead, Doppler(band, lead, orders=(1, 2, 3, 5, 8))
        self._issued: dict[int, Snapshot] = {}
        self._checked, self._error = 0, 1.0

    def __call__(self, now: Reading, seq: int) -> tuple[np.ndarray, float]:
        if (due := self._issued.get(seq)) is not None and len(due.gains) == len(now.gains):
            missed = distance(now, due, self._band)
            # Today's estimate is the judge, and its own noise is no fault of the forecast.
            error = (max(missed - now.noise, missed / 4) + now.missing) / now.energy
            self._checked += 1
            self._error += (error - self._error) / min(
                max(self._checked - _LEARNING - self._lead, 1), _RECORD
            )
        self._doppler.observe(now, seq)
        gains = self._doppler.foretell()
        self._issued = {
            number: each for number, each in self._issued.items() if 0 < number - seq < self._lead
        }
        self._issued[seq + self._lead] = Snapshot(now.delays, gains)
        return gains, self._error
