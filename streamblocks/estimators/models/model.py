"""A model of the channel, the burst that it is given, and the fit that it gives back.

Everything here is in units where the burst has unit energy, and the pilots are scaled as in `Steering`.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from streamblocks.estimators.measurement.operator import Steering

_REPEATING = 0.4  # the noise ceiling below which a stream is taken to repeat itself


@dataclass(slots=True)
class Burst:
    """Received pilots.

    data:          (columns, L) complex128, divided by `norm`
    steering:      the pilots that were sent
    noise_var:     None if unknown
    in_stream:     whether memory applies
    place:         of the pilots in their cycle
    novelty:       the share of the burst that the last one with these pilots does not explain
    noise_ceiling: the most of a burst that can be noise, by how well the stream repeats itself
    misses_again:  True when what the fits leave has lately been the same from burst to burst
    """

    data: np.ndarray
    steering: Steering
    noise_var: float | None
    in_stream: bool = False
    norm: float = 1.0
    place: int = 0
    novelty: float = 1.0
    noise_ceiling: float = 1.0
    misses_again: bool = False

    @property
    def shows_noise(self) -> bool:
        return self.noise_ceiling < _REPEATING


@dataclass(slots=True)
class Fit:
    """One explanation of a burst.

    channel:   beamspace, (columns, Nt)
    noise_var: as this model estimates it
    error:     the expected |H - channel|^2
    cost:      -ln p(burst) in nats, up to a constant that all models share; the lowest is the likeliest
    credit:    nats that memory takes off the cost, if the model has earned that
    terms:     how many paths on a line, or beams, it took, or their equivalent
    unknowns:  complex numbers fitted to a column
    work:      in the model's own unit, proportional to the time taken
    volatility: nats a sample by which fading alone moves the cost from burst to burst
    shared:    True when the columns plainly have their paths in common
    angles:    (paths, axes) in beams, where the model has any; `gains` is then (columns, atoms)
    parts:     each column's own fit, where the columns were taken apart
    caution:   the factor by which `error` allows for more noise than the model hopes there is
    """

    model: str
    channel: np.ndarray
    noise_var: float
    error: float
    cost: float
    terms: float
    iterations: int = 1
    converged: bool = True
    work: float = 1.0
    volatility: float = 0.0
    shared: bool = False
    angles: np.ndarray | None = None
    gains: np.ndarray | None = None
    parts: dict[int, Fit] | None = None
    credit: float = 0.0
    unknowns: float = 0.0
    caution: float = 1.0

    @property
    def power(self) -> float:
        return complex(np.vdot(self.channel, self.channel)).real

    @property
    def predicted_nmse(self) -> float:
        return self.error / (self.error + power) if (power := self.power) else 1.0

    def is_clean(self, pilot_length: int) -> bool:
        """Whether a few paths or beams explain the burst well, leaving little for a power profile."""
        if self.angles is None or not self.converged:
            return False
        if self.model == "beams":
            return 5 * self.terms <= pilot_length and self.predicted_nmse < 0.02
        share = self.terms / pilot_length
        return share < 1 / 8 and self.predicted_nmse < (0.15 if share < 1 / 16 else 0.02)


class Model(ABC):
    """One kind of channel."""

    name: str
    is_quick = False
    """True for a model that runs even when time is up, if no other has."""

    learns_at_pace_of = ""
    """The model whose unit of work `learn` counts in."""

    is_prediction = False
    """True for a model that only memory makes, and whose cost so says nothing of the kind of channel."""

    def __init__(self, steering: Steering) -> None:
        """`steering` gives the sizes. The pilots themselves come with each burst."""
        self.geometry, self.pilot_length = steering.geometry, steering.pilot_length
        self.reset()

    @abstractmethod
    def fit(self, burst: Burst, rival: Fit | None, allowance: float) -> Fit | None:
        """Explain the burst in `allowance` units of work.

        `rival` is the best fit so far. With one, a model may decline if it has no hope.
        """

    def least_work(self, burst: Burst) -> float:
        """The work below which `fit` is not worth starting."""
        return 1.0

    def learn(self, burst: Burst, own: Fit | None, best: Fit, allowance: float) -> None:  # noqa: B027
        """Remember a burst of the stream, after every model has had its turn."""

    def prepare(self, burst: Burst) -> None:  # noqa: B027
        """Compile kernels and build tables now, with the help of a sample burst."""

    def reset(self) -> None:  # noqa: B027
        """Forget the stream."""


def overfitting(steering: Steering, terms: float) -> float:
    """The factor by which a fit's own error falls short, where one column chose so many terms.

    It grows with the share of the pilots that they take and with the choice that the antennas gave them. The
    constants are fitted on the same simulations as `flattery`.
    """
    (length, antennas), geometry = steering.S.shape, steering.geometry
    weight = 0.6 + 0.8 * (geometry.axes > 1) / geometry.polarisations**2
    return max(antennas / length, 1) ** (weight * terms / length)


def snr_cost(noise_share: float) -> float:
    """A mild prior, in nats, against calling most of a burst noise.

    With orthonormal pilots nothing else tells noise from a channel that fills every beam.
    """
    snr_db = 10 * math.log10(max(1 / noise_share - 1, 0.03))
    return 0.5 * (min(snr_db - 25, 0) / 12) ** 2
