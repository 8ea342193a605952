"""A lattice cut into small tiles, which keeps the work on its covariance linear in the antennas.

A tile is symmetric about its middle, so in a basis of cosines and sines every covariance of plane waves is
real.
"""

from __future__ import annotations

import math
from functools import lru_cache
from itertools import product

import numpy as np
from scipy import sparse

from streamblocks.phy.antennas.geometry import Geometry

_TILE_PLACES = 32
_OVERSAMPLING = 3  # at 2, a narrow cluster between two directions costs half a decibel more


class Tiles:
    """Tiles overlap where they do not divide the lattice.

    grid:  the shape (rows, columns) of the directions
    waves: (places, directions), real
    """

    def __init__(self, geometry: Geometry) -> None:
        lines = geometry.lines
        height, width = shape = _tile_shape(*lines.shape[1:])
        rows, columns = (
            np.linspace(0, size - part, -(-size // part)).astype(int)
            for size, part in zip(lines.shape[1:], shape, strict=True)
        )
        tiles = [
            lines[:, row : row + height, column : column + width] for row, column in product(rows, columns)
        ]
        self.places = height * width
        self._antennas = np.array(tiles).reshape(-1, self.places)
        self._shares = 1 / np.bincount(self._antennas.ravel())
        self.grid = _directions(height), _directions(width)
        self._basis, self.waves, self._to_lags, self._from_lags, self._by_lag = _tables(height, width)

    def cut(self, gains: np.ndarray) -> np.ndarray:
        """Real snapshots (delays, snapshots, places) from gains (delays, others, antennas)."""
        turned = gains[..., self._antennas].reshape(-1, self.places) @ self._basis.T
        turned = turned.reshape(len(gains), -1, self.places)
        return np.concatenate([turned.real, turned.imag], axis=1)

    def join(self, snapshots: np.ndarray) -> np.ndarray:
        """The inverse of `cut`."""
        delays, half = len(snapshots), snapshots.shape[1] // 2
        turned = (snapshots[:, :half] + 1j * snapshots[:, half:]).reshape(-1, self.places)
        tiles = (turned @ self._basis.conj()).reshape(delays, -1, *self._antennas.shape)
        gains = np.zeros((*tiles.shape[:2], len(self._shares)), complex)
        for tile, antennas in enumerate(self._antennas):
            gains[..., antennas] += tiles[:, :, tile]
        return gains * self._shares

    def covariance(self, power: np.ndarray) -> np.ndarray:
        """(delays, places, places) of waves with this power (delays, directions)."""
        return (self._from_lags @ (power @ self._to_lags).T).T.copy().reshape(-1, self.places, self.places)

    def response(self, matrices: np.ndarray) -> np.ndarray:
        """(delays, directions): w^T matrix w for each wave w."""
        return (self._to_lags @ (self._by_lag @ matrices.reshape(len(matrices), -1).T)).T


def _tile_shape(height: int, width: int) -> tuple[int, int]:
    columns = min(width, max(_TILE_PLACES // height, math.isqrt(_TILE_PLACES // 2)))
    return min(height, _TILE_PLACES // columns), columns


def _directions(size: int) -> int:
    return _OVERSAMPLING * size if size > 1 else 1


def _waves(offsets: np.ndarray, size: int) -> np.ndarray:
    return np.exp(2j * np.pi * np.outer(offsets, np.arange(_directions(size))) / _directions(size))


@lru_cache(maxsize=8)
def _tables(
    height: int, width: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray, sparse.csr_array, sparse.csr_array]:
    """The real basis, the waves in it, two factors of their outer products, and the second's transpose."""
    places = height * width
    half, eye = places // 2, np.eye(places)
    basis = np.concatenate([(eye + eye[::-1])[: places - half], (eye - eye[::-1])[:half] * -1j])
    basis /= np.linalg.norm(basis, axis=1, keepdims=True)
    waves = (basis @ np.kron(*(_waves(np.arange(n) - (n - 1) / 2, n) for n in (height, width)))).real.copy()
    # A covariance depends only on the lags between places, which are far fewer than the directions.
    lags = np.kron(*(_waves(np.arange(1 - n, n), n) for n in (height, width)))
    to_lags = (lags.real + lags.imag).T / math.sqrt(waves.shape[1])
    from_lags = (waves[:, np.newaxis] * waves).reshape(places**2, -1) @ to_lags
    from_lags[np.abs(from_lags) < 1e-9] = 0
    return basis, waves, to_lags, sparse.csr_array(from_lags), sparse.csr_array(from_lags.T)
