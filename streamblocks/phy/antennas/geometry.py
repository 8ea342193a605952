"""The far-field (plane-wave) array manifold, which lattices and scattered antennas have in common.

A plane wave from the unit direction u has the spatial frequencies f = projection u, one for each axis along
which the array extends, and reaches antenna n with the phase 2 pi coordinates[n] . f. Space has x along the
boresight, y across and z up. An angle "in beams" is f times the aperture.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

_FLAT = 1e-3  # an axis with a smaller share along x or z is taken to have none
_CLEAR_SHARE = 0.5  # under 1 / sqrt(3), which a unit vector reaches along at least one of x, y and z


class DirectionGrid(NamedTuple):
    """Directions a fraction of a beam apart.

    cells: (points, axes) whole numbers. The angle in beams is the cell over the oversampling
    sizes: (axes,) cells are equal modulo these
    """

    cells: np.ndarray
    sizes: np.ndarray


class Geometry(ABC):
    """Antennas at a number of sites, each of which has one or two polarisations.

    positions:   (N, 3) in wavelengths
    coordinates: (N, axes), counted from the middle so that a phase varies slowly with f
    projection:  (axes, 3)
    aperture:    (axes,) beams in one unit of f
    lines:       (polarisations, lines, antennas in a line): the antennas as rows with unit steps along the
                 last axis. Scattered antennas are each a line of their own
    is_periodic: whether f and f + 1 give the same phases
    spacing:     of a lattice, in wavelengths on each axis; empty for scattered antennas
    """

    positions: np.ndarray
    coordinates: np.ndarray
    projection: np.ndarray
    aperture: np.ndarray
    lines: np.ndarray
    is_periodic: bool
    beam_shape: tuple[int, ...]
    spacing: tuple[float, ...] = ()

    @cached_property
    def antennas(self) -> int:
        return len(self.coordinates)

    @cached_property
    def axes(self) -> int:
        return self.coordinates.shape[1]

    @cached_property
    def polarisations(self) -> int:
        return len(self.lines)

    @cached_property
    def polarisation_of(self) -> np.ndarray:
        """(N,): each antenna's polarisation."""
        return np.argsort(self.lines.ravel()) // self.lines[0].size

    @cached_property
    def angle_limits(self) -> tuple[float, ...]:
        """The largest azimuth and, unless this is a level line, the largest elevation that it tells apart."""
        deep, _, tall = np.abs(self.projection).max(axis=0) > _FLAT * np.abs(self.projection).max()
        azimuth = np.pi if deep else np.pi / 2
        return (azimuth, np.pi / 2) if tall or self.axes > 1 else (azimuth,)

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

    def beam_angles(self, beams: np.ndarray) -> np.ndarray:
        """The directions (directions, axes) of these beams, each once. Only a lattice's beams have any."""
        raise NotImplementedError

    @abstractmethod
    def grid(self, oversampling: int) -> DirectionGrid:
        """Every direction, at `oversampling` points a beam on each axis."""

    @abstractmethod
    def scan(self, weights: np.ndarray, oversampling: int) -> np.ndarray:
        """What weights (..., N) make of a unit wave from each grid point: (..., polarisations, points)."""

    @abstractmethod
    def superpose(self, amplitudes: np.ndarray, oversampling: int) -> np.ndarray:
        """What waves from the grid, of amplitudes (..., polarisations, points), add up to: (..., N)."""

    @cached_property
    def lift(self) -> np.ndarray:
        """(3, axes + 1). The first columns give the part of u that f shows, and the last where the rest lies.

        An array cannot tell its front from its back, so the rest is taken along the boresight, or else up.
        """
        shown = np.linalg.pinv(self.projection)
        rest = (np.eye(3) - shown @ self.projection)[:, [0, 2, 1]]
        sizes = np.linalg.norm(rest, axis=0)
        first = np.argmax(sizes > _CLEAR_SHARE)
        hidden = rest[:, first] / sizes[first] if sizes[first] > _CLEAR_SHARE else np.zeros(3)
        return np.column_stack([shown, hidden])

    def waves(self, frequencies: np.ndarray) -> np.ndarray:
        """Steering vectors (..., polarisations, N) for frequencies (..., axes), with phase 0 at antenna 0."""
        phases = np.exp(2j * np.pi * (frequencies @ (self.coordinates - self.coordinates[0]).T))
        has_polarisation = self.polarisation_of == np.arange(self.polarisations)[:, np.newaxis]
        return phases[..., np.newaxis, :] * has_polarisation

    def frequencies(self, angles: np.ndarray) -> np.ndarray:
        """f (..., axes) for angles (..., 1 or 2) in radians: the azimuth, and then any elevation."""
        ahead, across, up = self.projection.T
        azimuth = angles[..., :1]
        level = np.sin(azimuth) * across
        if any(ahead):
            level += np.cos(azimuth) * ahead
        if angles.shape[-1] == 1:
            return level
        return np.cos(angles[..., 1:]) * level + np.sin(angles[..., 1:]) * up

    def phase_slopes(self, angles: np.ndarray) -> np.ndarray:
        """(1 or 2, ..., N): the derivative of each antenna's phase by each of the angles (..., 1 or 2)."""
        # f is a sinusoid in each angle, plus a constant, so this difference is its exact derivative.
        turns = np.pi / 2 * np.eye(angles.shape[-1])
        slopes = [(self.frequencies(angles + turn) - self.frequencies(angles - turn)) / 2 for turn in turns]
        return 2 * np.pi * np.array(slopes) @ (self.coordinates - self.coordinates[0]).T

    def phasors(self, frequencies: np.ndarray, dtype: DTypeLike) -> np.ndarray:
        """(..., N): `waves` with both polarisations in one vector, in this precision."""
        return phasors_of_turns(frequencies @ (self.coordinates - self.coordinates[0]).T, dtype)

    def sum_of_waves(self, weights: np.ndarray, frequencies: np.ndarray) -> np.ndarray:
        """(bursts, sums, N) in the precision of the weights (bursts, waves, sums, polarisations).

        The frequencies are (bursts, waves, axes).
        """
        bursts, waves, sums, polarisations = weights.shape
        at_sites = self._sum_at_sites(weights.reshape(bursts, waves, sums * polarisations), frequencies)
        if polarisations == 1:
            return at_sites
        values = np.empty((bursts, sums, self.antennas), weights.dtype)
        values[..., self.lines.ravel()] = at_sites.reshape(values.shape)
        return values

    def _sum_at_sites(self, weights: np.ndarray, frequencies: np.ndarray) -> np.ndarray:
        """(bursts, sums, sites) for weights (bursts, waves, sums)."""
        sites = self.coordinates[self.lines[0].ravel()] - self.coordinates[0]
        values = np.empty((len(weights), weights.shape[2], len(sites)), weights.dtype)
        for burst in range(len(values)):  # all bursts' waves at once could fill the memory
            values[burst] = weights[burst].T @ phasors_of_turns(frequencies[burst] @ sites.T, weights.dtype)
        return values


def phasors_of_turns(turns: np.ndarray, dtype: DTypeLike) -> np.ndarray:
    """exp(2j pi turns)."""
    # Whole turns go before the precision drops, so that large arrays stay exact in single precision.
    phase = (2 * np.pi * (turns - np.rint(turns))).astype(np.empty(0, dtype).real.dtype)
    phasors = np.empty(phase.shape, dtype)
    phasors.real, phasors.imag = np.cos(phase), np.sin(phase)
    return phasors
