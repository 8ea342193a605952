"""Sparse Bayesian learning of a power profile (Tipping, 2001; Wipf and Rao, 2007).

A row of the burst is y = B x + noise, where B holds the response at each point of a dictionary, and x has
independent Gaussian entries of variance `power`, the same in both polarisations. So y has the covariance
C = B diag(power) B^H + noise_var I. MacKay's fixed-point step raises the evidence:

    power <- power * shown / expected,  shown = power |b^H C^-1 y|^2,  expected = power b^H C^-1 b

One row is too little for that: it fits the noise. So here both are first pooled over related points.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from streamblocks.estimators.measurement import Measurement
from streamblocks.estimators.models.profile.whitening import (
    EXPECTED,
    NEGLIGIBLE,
    SHOWN,
    add_to_tally,
    pooled_over_neighbours,
    whiten,
)
from streamblocks.phy.antennas.geometry import Geometry

_NOISE_FLOOR = 1e-9  # of a row's energy; below it C cannot be inverted to useful accuracy
_FIRST_NOISE = 0.03  # of a row's energy
_POOLING = {1: 3.0, 2: 1.2, 3: 1.2}  # half beams over which one row's evidence is pooled, by the axes
# Fitted on simulated sparse and clustered channels. The second is in pilots for each point.
_PRUNING, _ENOUGH_PILOTS, _MOST_PRUNING = 0.19, 0.25, 0.7
_REACH = 5  # widths
_HOPELESS = NEGLIGIBLE / 30  # of the noise variance: no neighbour brings an angle back from so little


class Dictionary(ABC):
    """responses: (L, polarisations, points) to a path of unit norm at each point"""

    responses: np.ndarray

    @abstractmethod
    def pooled(self, tally: np.ndarray, power: np.ndarray, least: float, draws: float) -> np.ndarray:
        """(2, points) from a tally of so many independent draws. Points under `least` may be given up."""

    @abstractmethod
    def superpose(self, amplitudes: np.ndarray) -> np.ndarray:
        """(rows, values): what paths of these amplitudes (rows, polarisations, points) add up to."""

    @abstractmethod
    def channel_of(self, superposed: np.ndarray) -> np.ndarray:
        """Laid out as in `Fit`."""

    def energies(self, superposed: np.ndarray) -> np.ndarray:
        return np.vecdot(superposed, superposed).real


class HalfBeams(Dictionary):
    """Every direction of a flat channel, at half the spacing of the beams. Neighbours pool their evidence."""

    def __init__(self, measurement: Measurement) -> None:
        self.responses, self._geometry = measurement.half_beams, measurement.geometry

    def pooled(self, tally: np.ndarray, power: np.ndarray, least: float, draws: float) -> np.ndarray:
        axes = self._geometry.axes
        width = round(_POOLING[axes] / draws ** (0.5 / axes), 1)
        pooled = pooled_over_neighbours(tally, power, least, *_neighbours(self._geometry, width))
        pooled[EXPECTED] += _pruning(len(self.responses) / len(power)) / draws
        return pooled

    def superpose(self, amplitudes: np.ndarray) -> np.ndarray:
        return self._geometry.superpose(amplitudes, 2)

    def channel_of(self, superposed: np.ndarray) -> np.ndarray:
        return self._geometry.forward(superposed)


class Sample(NamedTuple):
    """Rows that were received through one pilot matrix, which are this `share` of all.

    Over all samples, the sum of rows^T conj(rows) is the mean of y y^H.
    """

    dictionary: Dictionary
    rows: np.ndarray
    share: float = 1.0


class Step(NamedTuple):
    """The improved profile; and the cost and the effective number of coefficients of the one before."""

    profile: Profile
    cost: float
    terms: float


class Profile(NamedTuple):
    """For rows of unit energy on average."""

    power: np.ndarray
    noise_var: float

    @classmethod
    def flat(cls, dictionary: Dictionary, noise_var: float | None = None) -> Profile:
        length, polarisations, points = dictionary.responses.shape
        noise_var = _FIRST_NOISE / length if noise_var is None else max(noise_var, _NOISE_FLOOR / length)
        return cls(np.full(points, 1 / (points * polarisations)), noise_var)

    def improved(
        self, samples: Sequence[Sample], rows: float, *, learn_noise: bool = True, stride: float = 1.0
    ) -> Step:
        """One step on the evidence of so many independent rows. Its ratio is raised to the power `stride`."""
        length, polarisations, points = samples[0].dictionary.responses.shape
        tally = np.zeros((2, points + 1))  # the last entry stands for points beyond the grid
        cost = misfit = terms = 0.0
        for dictionary, data, share in samples:
            atoms, active, log_determinant = whiten(dictionary.responses, self.power, self.noise_var, data)
            own_misfit, own_terms = add_to_tally(atoms, active, polarisations, len(data), share, tally)
            cost += share * log_determinant + own_misfit
            misfit, terms = misfit + own_misfit, terms + share * own_terms
        pooled = dictionary.pooled(tally, self.power, _HOPELESS * self.noise_var, rows * polarisations)
        power, noise_var = (
            fixed_point_step(self.power, pooled[SHOWN], pooled[EXPECTED], stride),
            self.noise_var,
        )
        if learn_noise:  # what the points do not account for, of the misfit and of the dimensions, is noise
            left = max(misfit - polarisations * tally[SHOWN].sum(), 0)
            noise_var *= (left / max(length - terms, 1e-12)) ** stride
        return Step(Profile(power, max(noise_var, _NOISE_FLOOR / length)), cost, terms)

    def revived(self) -> Profile:
        """With a little power at every angle, so that learning can find new clusters."""
        return Profile(np.maximum(self.power, 2 * NEGLIGIBLE * self.noise_var), self.noise_var)


def fixed_point_step(power: np.ndarray, shown: np.ndarray, expected: np.ndarray, stride: float) -> np.ndarray:
    return power * (shown / (expected + 1e-300)) ** stride


def _pruning(pilots_per_angle: float) -> float:
    """How hard one row's weakly supported angles are pushed to zero.

    It is added to what the profile expects of an angle, and must stay under where that starts.
    """
    return min(_PRUNING * min(pilots_per_angle, _ENOUGH_PILOTS) ** 0.5, _MOST_PRUNING * pilots_per_angle)


@lru_cache(maxsize=64)
def _neighbours(geometry: Geometry, width: float) -> tuple[np.ndarray, np.ndarray]:
    """Each grid point's neighbours (points, neighbours), and their weights."""
    cells, sizes = geometry.grid(2)
    reach = int(_REACH * width / geometry.axes**0.5)
    offsets = np.indices([2 * reach + 1] * geometry.axes).reshape(geometry.axes, -1).T - reach
    distances = np.linalg.norm(offsets, axis=1)
    offsets, weights = offsets[distances <= reach], np.exp(-distances[distances <= reach] / max(width, 0.1))
    keys = np.ravel_multi_index(tuple(cells.T), sizes, mode="wrap")
    wanted = np.ravel_multi_index(tuple((cells[:, np.newaxis] + offsets).T), sizes, mode="wrap").T
    order = np.argsort(keys)
    found = order[np.searchsorted(keys[order], wanted) % len(keys)]
    return np.ascontiguousarray(
        np.where(keys[found] == wanted, found, len(keys)), np.uint32
    ), weights / weights.sum()


def compressed(rows: np.ndarray) -> np.ndarray:
    """At most L rows with the same rows^H rows."""
    return np.ascontiguousarray(np.linalg.qr(rows, mode="r")) if len(rows) > rows.shape[1] else rows


def effective_rows(data: np.ndarray) -> float:
    """How many rows of equal energy would say as much about the profile."""
    energy = np.vecdot(data, data).real
    return float(energy.sum() ** 2 / (energy @ energy))
