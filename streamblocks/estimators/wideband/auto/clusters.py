"""Paths that are the peaks of clusters, heard through fewer pilots than there are antennas.

What lies around each peak looks like noise to a fit of paths. Here each delay gets an angular profile: its
path, and a narrow and a wide halo. The halos' shares are the same for all delays, so a burst has to show only
those two and the noise.
"""

from __future__ import annotations

from itertools import product

import numpy as np
from scipy.linalg import solve_triangular

from streamblocks.estimators.models.paths.fitting import ComponentFit
from streamblocks.estimators.models.paths.plane_waves import WidebandPaths
from streamblocks.estimators.models.paths.posterior import WidebandPosterior

_FEWEST_PATHS, _MOST_PILOTS = 4, 512
_HALOS = (0.5, 1), (0.9, 2)  # the step between directions in beams, and the steps to each side
_ROUNDS = 10
_STRONGEST = 1e8  # over the noise, beyond which the covariance cannot be factored


def with_halos(fit: ComponentFit) -> WidebandPosterior | None:
    """With gains (Nr, Nt, paths). None for a few lone paths, and where the work would be too much."""
    model, paths, heard = fit.model, len(fit), fit.heard[0].astype(complex)
    if not isinstance(model, WidebandPaths) or paths < _FEWEST_PATHS or model.samples > _MOST_PILOTS:
        return None
    if fit.noise_var * _STRONGEST < fit.model.samples:
        return None
    offsets, ring = _offsets(len(model.resolution) - 1)
    places = (fit.places[:, np.newaxis] + offsets * model.resolution).reshape(-1, len(model.resolution))
    atoms = model.atoms(places, fit.heard.dtype)[0].reshape(paths, len(offsets), -1, model.samples)
    own = np.mean(np.abs(fit.gains[0].reshape(len(heard), paths, -1)) ** 2, axis=(0, 2))
    shape = np.outer(np.sqrt(own * own.mean()), 1 / np.bincount(ring)[ring])
    shape[:, 0] = own

    def covariance(part: int) -> np.ndarray:
        rows = (atoms[:, ring == part] * np.sqrt(shape[:, ring == part, np.newaxis, np.newaxis])).reshape(
            -1, model.samples
        )
        return rows.conj().T @ rows

    parts = np.array([*map(covariance, range(1 + len(_HALOS))), np.eye(model.samples)])
    shares = np.array([1.0, *[fit.noise_var / 2] * len(_HALOS), fit.noise_var / 2])
    for _ in range(_ROUNDS):
        inverse = np.linalg.inv(np.tensordot(shares, parts, 1))
        whitened = heard @ inverse
        found = np.sum((whitened @ parts * whitened.conj()).real, axis=(1, 2)) / len(heard)
        shares[1:] *= (found / (parts.reshape(len(parts), -1) @ inverse.T.ravel()).real)[1:]
        shares[-1] = max(shares[-1], fit.noise_var / 100)
    factor = np.linalg.cholesky(np.tensordot(shares, parts, 1))

    # Each whitened pilot says this much about each path's gains: (paths, L, Nt).
    power = shape * shares[ring]
    pulls = solve_triangular(
        factor, (atoms * power[..., np.newaxis, np.newaxis]).reshape(-1, model.samples).conj().T, lower=True
    )
    steering = model.steering(places, fit.heard.dtype).reshape(paths, -1, model.sounding.antennas)
    says = pulls.astype(steering.dtype).reshape(model.samples, paths, -1).swapaxes(0, 1) @ steering
    gains = (solve_triangular(factor, heard.conj().T, lower=True).conj().T @ says).transpose(1, 2, 0)
    overlaps, flat = (
        model.sounding.overlaps(fit.places[:, 0]),
        says.reshape(paths, -1).astype(complex),
    )
    explained = float(np.sum(flat @ flat.conj().T * overlaps).real)
    energy = float(np.sum(gains @ overlaps * gains.conj()).real)
    return WidebandPosterior(
        gains, energy, 0.0, len(heard) * max(model.sounding.antennas * power.sum() - explained, 0.0)
    )


def _offsets(axes: int) -> tuple[np.ndarray, np.ndarray]:
    """Places (directions, 1 + axes) around a path, and the part of the profile that each is in."""
    rings = [np.zeros((1, axes))]
    rings += [step * np.array(list(product(range(-reach, reach + 1), repeat=axes))) for step, reach in _HALOS]
    return np.pad(np.concatenate(rings), ((0, 0), (1, 0))), np.repeat(
        range(len(rings)), list(map(len, rings))
    )
