"""What every model of the channel offers to model selection, and the terms that their costs share."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod

from streamblocks.estimators.fit import Burst, Fit
from streamblocks.estimators.measurement import Measurement

FADING_VOLATILITY = 0.4
"""Nats a sample by which fading alone moves the cost of a channel with many rays, from burst to burst."""

_USUAL_SNR_DB, _SNR_SPREAD_DB = 25, 12  # of a one-sided Gaussian prior on the SNR
_LEAST_SNR = 0.03
# Fitted on simulated sparse and clustered channels, on lines and panels of 4 to 256 antennas.
_OVERFITTING_ON_A_LINE, _MORE_ON_A_PANEL = 0.6, 0.8
# Beams or paths resolve a burst if they take under such a share of the pilots, at under such an NMSE.
_FEW_BEAMS, _FEW_PATHS, _CLEAN_NMSE = 1 / 5, 1 / 8, 0.02
_VERY_FEW_PATHS, _FAIR_NMSE = 1 / 16, 0.15


class Model(ABC):
    """One kind of channel."""

    name: str
    is_quick = False
    """True for a model that runs even when time is up, if no other has."""

    learns_at_pace_of = ""
    """The model whose unit of work `learn` counts in."""

    def __init__(self, measurement: Measurement) -> None:
        """`measurement` gives the sizes. The pilots themselves come with each burst."""
        self.geometry, self.pilot_length = measurement.geometry, measurement.pilot_length
        self.reset()

    @abstractmethod
    def fit(self, burst: Burst, best: Fit | None, allowance: float) -> Fit | None:
        """Explain the burst in `allowance` units of work.

        `best` is the best fit so far. With one, a model may decline if it has no hope.
        """

    def least_work(self, burst: Burst) -> float:
        """The work below which `fit` is not worth starting."""
        return 1.0

    def learn(self, burst: Burst, own: Fit | None, best: Fit, allowance: float) -> None:  # noqa: B027
        """Remember a burst of the stream, after every model has had its turn."""

    def prepare(self, burst: Burst) -> None:
        """Compile kernels and build tables now, with the help of a sample burst."""
        self.fit(burst, None, self.least_work(burst))

    def reset(self) -> None:  # noqa: B027
        """Forget the stream."""


def is_resolved(fit: Fit, pilot_length: int) -> bool:
    """Whether a few paths or beams explain the burst well, leaving little for a power profile."""
    if fit.angles is None or not fit.converged:
        return False
    share = fit.terms / pilot_length
    if fit.model == "beams":
        return share <= _FEW_BEAMS and fit.predicted_nmse < _CLEAN_NMSE
    return share < _FEW_PATHS and fit.predicted_nmse < (
        _FAIR_NMSE if share < _VERY_FEW_PATHS else _CLEAN_NMSE
    )


def overfitting(measurement: Measurement, terms: float) -> float:
    """The factor by which a fit's own error falls short, where one row chose so many terms.

    It grows with the share of the pilots that they take, and with the choice that the antennas gave them.
    """
    (length, antennas), geometry = measurement.S.shape, measurement.geometry
    weight = _OVERFITTING_ON_A_LINE + _MORE_ON_A_PANEL * (geometry.axes > 1) / geometry.polarisations**2
    return max(antennas / length, 1) ** (weight * terms / length)


def snr_cost(noise_share: float) -> float:
    """A mild prior, in nats, against calling most of a burst noise.

    With orthonormal pilots nothing else tells noise from a channel that fills every beam.
    """
    snr_db = 10 * math.log10(max(1 / noise_share - 1, _LEAST_SNR))
    return 0.5 * (min(snr_db - _USUAL_SNR_DB, 0) / _SNR_SPREAD_DB) ** 2
