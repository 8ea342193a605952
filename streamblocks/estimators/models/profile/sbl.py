"""An angular power profile, and the step that improves it.

A column of the burst is B x + noise, where B holds the response to a path at every half beam and x has
independent Gaussian entries of variance `power`, the same in both polarisations. So its covariance is
C = B diag(power) B^H + noise_var I.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from streamblocks.estimators.measurement.operator import Steering
from streamblocks.estimators.models.profile.whitening import NEGLIGIBLE, add_to_tally, rescaled, whiten
from streamblocks.phy.antennas.geometry import Geometry

_NOISE_FLOOR = 1e-9  # of a column's energy; below it C cannot be inverted to useful accuracy
_FIRST_NOISE = 0.03  # of a column's energy
_POOLING = {1: 3.0, 2: 1.2, 3: 1.2}  # half beams over which one column's evidence is pooled, by the axes
_REACH = 5  # widths
_HOPELESS = NEGLIGIBLE / 30  # of the noise variance: no neighbour brings an angle back from so little


class Sample(NamedTuple):
    """Columns heard through one pilot matrix, which are this `share` of all.

    Over all samples, the sum of rows^T conj(rows) is the mean of y y^H.
    """

    steering: Steering
    rows: np.ndarray
    share: float = 1.0


class Profile(NamedTuple):
    """For columns of unit energy on average."""

    power: np.ndarray
    noise_var: float

    @classmethod
    def flat(cls, steering: Steering, noise_var: float | None = None) -> Profile:
        length, polarisations, points = steering.half_beams.shape
        noise_var = _FIRST_NOISE / length if noise_var is None else max(noise_var, _NOISE_FLOOR / length)
        return cls(np.full(points, 1 / (points * polarisations)), noise_var)

    def improved(
        self, samples: Sequence[Sample], columns: float, *, learn_noise: bool = True, stride: float = 1.0
    ) -> tuple[Profile, float, float]:
        """One fixed-point step on the evidence of so many columns; and this profile's cost and terms.

        Plain SBL scales each power by what the data show at that angle over what the profile expects. One
        column is too little for that: it fits the noise. So both are pooled over neighbouring angles.
        """
        geometry, length = samples[0].steering.geometry, samples[0].steering.pilot_length
        polarisations = geometry.polarisations
        tally = np.zeros((2, len(self.power) + 1))  # the last entry stands for points beyond the grid
        cost = misfit = terms = 0.0
        for steering, rows, share in samples:
            atoms, active, log_determinant = whiten(steering.half_beams, self.power, self.noise_var, rows)
            own_misfit, own_terms = add_to_tally(atoms, active, polarisations, len(rows), share, tally)
            cost += share * log_determinant + own_misfit
            misfit, terms = misfit + own_misfit, terms + share * own_terms
        axes, draws = geometry.axes, float(columns) * polarisations
        neighbours, weights = _pooling(geometry, round(_POOLING[axes] / draws ** (0.5 / axes), 1))
        least, pruning = _HOPELESS * self.noise_var, _pruning(length / len(self.power)) / draws
        power, shown = rescaled(self.power, tally, neighbours, weights, least, pruning, stride)
        noise_var = self.noise_var
        if (
            learn_noise
        ):  # what the atoms do not account for, of the misfit and of the dimensions, is the noise's
            noise_var *= (max(misfit - polarisations * shown, 0) / max(length - terms, 1e-12)) ** stride
        return Profile(power, max(noise_var, _NOISE_FLOOR / length)), cost, terms

    def revived(self) -> Profile:
        """With a little power at every angle, so that learning can find new clusters."""
        return Profile(np.maximum(self.power, 2 * NEGLIGIBLE * self.noise_var), self.noise_var)


def _pruning(pilots_per_angle: float) -> float:
    """How hard one column's weakly supported angles are pushed to zero.

    It is added to what the profile expects of an angle, and must stay under where that starts.
    """
    return min(0.19 * min(pilots_per_angle, 0.25) ** 0.5, 0.7 * pilots_per_angle)


@lru_cache(maxsize=64)
def _pooling(geometry: Geometry, width: float) -> tuple[np.ndarray, np.ndarray]:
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


def effective_columns(data: np.ndarray) -> float:
    """How many columns of equal energy would say as much about the profile."""
    energy = np.vecdot(data, data).real
    return float(energy.sum() ** 2 / (energy @ energy))
