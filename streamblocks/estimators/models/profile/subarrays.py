"""A lattice cut into small subarrays, which keeps the work on its covariance linear in the antennas.

A subarray is symmetric about its middle, so its covariance of plane waves is centro-Hermitian. In a basis of
cosines and sines that is real, as in Unitary ESPRIT (Haardt and Nossek, 1995).
"""

from __future__ import annotations

import math
from functools import lru_cache
from itertools import product

import numpy as np
from scipy import sparse

from streamblocks.phy.antennas.geometry import Geometry

_SITES = 32  # in a subarray
_OVERSAMPLING = 3  # at 2, a narrow cluster between two directions costs half a decibel more


class Subarrays:
    """Subarrays overlap where they do not divide the lattice.

    grid:  the shape (rows, columns) of the directions
    waves: (sites, directions), real
    """

    def __init__(self, geometry: Geometry) -> None:
        lines = geometry.lines
        height, width = shape = _subarray_shape(*lines.shape[1:])
        rows, columns = (
            np.linspace(0, size - part, -(-size // part)).astype(int)
            for size, part in zip(lines.shape[1:], shape, strict=True)
        )
        subarrays = [
            lines[:, row : row + height, column : column + width] for row, column in product(rows, columns)
        ]
        self.sites = height * width
        self._antennas = np.array(subarrays).reshape(-1, self.sites)
        self._shares = 1 / np.bincount(self._antennas.ravel())
        self.grid = _directions(height), _directions(width)
        self._basis, self.waves, self._to_lags, self._from_lags, self._by_lag = _tables(height, width)

    def cut(self, gains: np.ndarray) -> np.ndarray:
        """Real snapshots (delays, snapshots, sites) from gains (delays, others, antennas)."""
        turned = gains[..., self._antennas].reshape(-1, self.sites) @ self._basis.T
        turned = turned.reshape(len(gains), -1, self.sites)
        return np.concatenate([turned.real, turned.imag], axis=1)

    def join(self, snapshots: np.ndarray) -> np.ndarray:
        """The inverse of `cut`."""
        delays, half = len(snapshots), snapshots.shape[1] // 2
        turned = (snapshots[:, :half] + 1j * snapshots[:, half:]).reshape(-1, self.sites)
        subarrays = (turned @ self._basis.conj()).reshape(delays, -1, *self._antennas.shape)
        gains = np.zeros((*subarrays.shape[:2], len(self._shares)), complex)
        for subarray, antennas in enumerate(self._antennas):
            gains[..., antennas] += subarrays[:, :, subarray]
        return gains * self._shares

    def largest_in_basis(self, values: np.ndarray) -> np.ndarray:
        """(sites,): of values (antennas,), the largest among those that each real coordinate draws on."""
        return np.max((self._basis != 0) * values[self._antennas].max(axis=0), axis=1)

    def at_antennas(self, variances: np.ndarray) -> np.ndarray:
        """(antennas,) from the variances (sites,) of the real coordinates."""
        at_sites = np.tile(variances @ np.abs(self._basis) ** 2, len(self._antennas))
        return np.bincount(self._antennas.ravel(), at_sites) * self._shares

    def covariance(self, power: np.ndarray) -> np.ndarray:
        """(delays, sites, sites) of waves with this power (delays, directions)."""
        return (self._from_lags @ (power @ self._to_lags).T).T.copy().reshape(-1, self.sites, self.sites)

    def response(self, matrices: np.ndarray) -> np.ndarray:
        """(delays, directions): w^T matrix w for each wave w."""
        return (self._to_lags @ (self._by_lag @ matrices.reshape(len(matrices), -1).T)).T


def _subarray_shape(height: int, width: int) -> tuple[int, int]:
    columns = min(width, max(_SITES // height, math.isqrt(_SITES // 2)))
    return min(height, _SITES // columns), columns


def _directions(size: int) -> int:
    return _OVERSAMPLING * size if size > 1 else 1


def _waves(offsets: np.ndarray, size: int) -> np.ndarray:
    return np.exp(2j * np.pi * np.outer(offsets, np.arange(_directions(size))) / _directions(size))


@lru_cache(maxsize=8)
def _tables(
    height: int, width: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray, sparse.csr_array, sparse.csr_array]:
    """The real basis, the waves in it, two factors of their outer products, and the second's transpose."""
    sites = height * width
    half, eye = sites // 2, np.eye(sites)
    basis = np.concatenate([(eye + eye[::-1])[: sites - half], (eye - eye[::-1])[:half] * -1j])
    basis /= np.linalg.norm(basis, axis=1, keepdims=True)
    waves = (basis @ np.kron(*(_waves(np.arange(n) - (n - 1) / 2, n) for n in (height, width)))).real.copy()
    # A covariance depends only on the lags between sites, which are far fewer than the directions.
    lags = np.kron(*(_waves(np.arange(1 - n, n), n) for n in (height, width)))
    to_lags = (lags.real + lags.imag).T / math.sqrt(waves.shape[1])
    from_lags = (waves[:, np.newaxis] * waves).reshape(sites**2, -1) @ to_lags
    from_lags[np.abs(from_lags) < 1e-9] = 0
    return basis, waves, to_lags, sparse.csr_array(from_lags), sparse.csr_array(from_lags.T)
