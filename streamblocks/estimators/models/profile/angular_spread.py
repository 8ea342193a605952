"""Paths on subcarriers that are the peaks of clusters, received through fewer pilots than there are antennas.

What lies around each peak looks like noise to a fit of paths. Here sparse Bayesian learning finds the power
on a grid of half beams around each path, at that path's delay.
"""

from __future__ import annotations

import numpy as np

from streamblocks.estimators.fit import Fit, energy_of_taps
from streamblocks.estimators.models.paths.fitting import ComponentFit
from streamblocks.estimators.models.paths.plane_waves import PlaneWaves
from streamblocks.estimators.models.profile.posterior import Posterior
from streamblocks.estimators.models.profile.sbl import Dictionary, Profile, Sample, compressed

_FEWEST_PATHS = 4  # fewer are lone paths
_MOST_PILOTS = 512  # the work grows with their cube
_CLEANEST = 1e-8  # the share of noise in a burst, under which its paths have no spread to find
_REACH = {1: 4, 2: 1, 3: 1}  # half beams to each side, by the number of axes
_STEPS = 6  # more change the error by under 0.3 dB


class _AroundPaths(Dictionary):
    """Points are path after path. All at one distance from their path pool their evidence."""

    def __init__(self, fit: ComponentFit, family: PlaneWaves) -> None:
        axes, length = len(family.resolution) - 1, family.samples
        offsets = np.indices([2 * _REACH[axes] + 1] * axes).reshape(axes, -1).T - _REACH[axes]
        self.distances = np.tile(np.abs(offsets).max(axis=1), len(fit))
        steps = np.pad(offsets / 2, ((0, 0), (1, 0))) * family.resolution
        positions = (fit.positions[:, np.newaxis] + steps).reshape(-1, 1 + axes)
        atoms = family.atoms(positions, fit.data.dtype).reshape(len(positions), -1, length)
        self.responses = np.ascontiguousarray(atoms.T, complex)
        self._steering = family.steering(positions, fit.data.dtype).reshape(
            len(fit), -1, family.measurement.antennas
        )
        self._overlaps = family.measurement.delay_overlaps(fit.positions[:, 0])

    def pooled(self, tally: np.ndarray, power: np.ndarray, least: float, draws: float) -> np.ndarray:
        tally = tally[:, :-1]
        means = [np.bincount(self.distances, row) / np.bincount(self.distances) for row in tally]
        return np.where(self.distances == 0, tally, np.array(means)[:, self.distances])

    def superpose(self, amplitudes: np.ndarray) -> np.ndarray:
        by_path = amplitudes.mT.reshape(len(amplitudes), len(self._steering), -1).swapaxes(0, 1)
        return (
            (by_path.astype(self._steering.dtype) @ self._steering)
            .swapaxes(0, 1)
            .reshape(len(amplitudes), -1)
        )

    def channel_of(self, superposed: np.ndarray) -> np.ndarray:
        return superposed.reshape(len(superposed), len(self._steering), -1).swapaxes(0, 1)

    def energies(self, superposed: np.ndarray) -> np.ndarray:
        by_path = superposed.reshape(len(superposed), len(self._steering), -1)
        return np.sum((by_path @ by_path.conj().mT * self._overlaps).real, axis=(1, 2))


def add_angular_spread(found: ComponentFit, fit: Fit) -> None:
    """Replace the channel of `fit`, which was made of the paths `found`, and its error."""
    family = found.family
    assert isinstance(family, PlaneWaves) and fit.delays is not None
    if (
        len(found) < _FEWEST_PATHS
        or family.samples > _MOST_PILOTS
        or found.noise_var * found.size < _CLEANEST
    ):
        return
    dictionary, data = _AroundPaths(found, family), found.data[0].astype(complex)
    own = np.mean(np.sum(np.abs(found.gains[0]) ** 2, axis=0).reshape(len(found), -1), axis=1)
    is_path, noise_var = dictionary.distances == 0, found.noise_var * len(data)
    # Half of what the paths leave is first taken for their spread, more of it around the stronger ones.
    spread = (
        np.sqrt(own).repeat(len(is_path) // len(found))
        / np.bincount(dictionary.distances)[dictionary.distances]
    )
    power = spread * (noise_var / 2 * family.samples / spread.sum() / family.used.size)
    power[is_path] = own
    profile, samples = Profile(power, noise_var / 2), [Sample(dictionary, compressed(data))]
    for _ in range(_STEPS):
        profile = profile.improved(samples, len(data)).profile
    estimate = Posterior(dictionary, profile).explain(data)
    fit.channel, fit.error = estimate.channel, fit.error + max(estimate.error - fit.noise_error, 0)
    fit.power = energy_of_taps(fit.channel, family.measurement.delay_overlaps(fit.delays))
