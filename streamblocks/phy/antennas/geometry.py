"""What lattices and scattered antennas have in common.

A plane wave from the unit direction u has the spatial frequencies f = projection u, one for each axis along
which the array extends, and reaches antenna n with the phase 2 pi coordinates[n] . f. Space has x along the
boresight, y across and z up. An angle "in beams" is f times the aperture.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np


class Grid(NamedTuple):
    """Directions a fraction of a beam apart.

    cells: (points, axes) whole numbers. The angle in beams is the cell over the oversampling
    sizes: (axes,) cells are equal modulo these
    """

    cells: np.ndarray
    sizes: np.ndarray


class Geometry(ABC):
    """Antennas of one or two polarisations, which are at the same places.

    positions:   (N, 3) in wavelengths
    coordinates: (N, axes), counted from the middle so that a phase varies slowly with f
    projection:  (axes, 3)
    aperture:    (axes,) beams in one unit of f
    lines:       (polarisations, lines, antennas in a line): the antennas as rows with unit steps along the
                 last axis. Scattered antennas are each a line of their own
    is_periodic: whether f and f + 1 give the same phases
    """

    positions: np.ndarray
    coordinates: np.ndarray
    projection: np.ndarray
    aperture: np.ndarray
    lines: np.ndarray
    is_periodic: bool
    beam_shape: tuple[int, ...]

    @property
    def antennas(self) -> int:
        return len(self.coordinates)

    @property
    def axes(self) -> int:
        return self.coordinates.shape[1]

    @property
    def polarisations(self) -> int:
        return len(self.lines)

    @abstractmethod
    def forward(self, values: np.ndarray) -> np.ndarray:
        """values U on the last axis, where the unitary U holds the beams. Single precision stays single."""

    @abstractmethod
    def backward(self, values: np.ndarray) -> np.ndarray:
        """values U^H."""

    def conjugate_forward(self, values: np.ndarray) -> np.ndarray:
        """values conj(U)."""
        return self.forward(values.conj()).conj()

    def conjugate_backward(self, values: np.ndarray) -> np.ndarray:
        """values U^T."""
        return self.backward(values.conj()).conj()

    @abstractmethod
    def grid(self, oversampling: int) -> Grid:
        """Every direction, at `oversampling` points a beam on each axis."""

    @abstractmethod
    def scan(self, weights: np.ndarray, oversampling: int) -> np.ndarray:
        """What weights (..., N) make of a unit wave from each grid point: (..., polarisations, points)."""

    @abstractmethod
    def superpose(self, amplitudes: np.ndarray, oversampling: int) -> np.ndarray:
        """What waves from the grid, of amplitudes (..., polarisations, points), add up to: (..., N)."""

    def waves(self, frequencies: np.ndarray) -> np.ndarray:
        """Steering vectors (..., polarisations, N) for frequencies (..., axes), with phase 0 at antenna 0."""
        phases = np.exp(2j * np.pi * (frequencies @ (self.coordinates - self.coordinates[0]).T))
        members = np.zeros((self.polarisations, self.antennas))
        for polarisation, antennas in enumerate(self.lines):
            members[polarisation, antennas] = 1
        return phases[..., np.newaxis, :] * members
