"""A model of the channel, the burst that it is given, and the fit that it gives back.

Everything here is in units where the burst has unit energy and S is divided by `Steering.scale`.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from streamblocks.estimators.evidence.steering import Steering


@dataclass(slots=True)
class Burst:
    """Received pilots.

    data:      (columns, L) complex128, divided by `norm`
    noise_var: None if unknown
    in_stream: whether memory applies
    """

    data: np.ndarray
    noise_var: float | None
    in_stream: bool
    norm: float = 1.0


@dataclass(slots=True)
class Fit:
    """One explanation of a burst.

    channel:   beamspace, (columns, Nt)
    noise_var: as this model estimates it
    error:     the expected |H - channel|^2
    cost:      -ln p(burst) in nats, up to a constant that all models share; the lowest is the likeliest
    terms:     how many paths or beams it took, or their equivalent
    work:      in the model's own unit, proportional to the time taken
    volatility: nats a sample by which fading alone moves the cost from burst to burst
    shared:    True when the columns plainly have their paths in common
    angles:    of the paths, in beams, where the model has any; `gains` is then (columns, paths)
    parts:     each column's own fit, where the columns were taken apart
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

    @property
    def predicted_nmse(self) -> float:
        return self.error / (self.error + np.vdot(self.channel, self.channel).real + 1e-300)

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

    def __init__(self, steering: Steering) -> None:
        self.steering = steering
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


def snr_cost(noise_share: float) -> float:
    """A mild prior, in nats, against calling most of a burst noise.

    With orthonormal pilots nothing else tells noise from a channel that fills every beam.
    """
    snr_db = 10 * math.log10(max(1 / noise_share - 1, 0.03))
    return 0.5 * (min(snr_db - 25, 0) / 12) ** 2
