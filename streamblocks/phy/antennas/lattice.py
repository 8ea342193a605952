"""Uniform linear and planar arrays, and their DFT beams.

On an axis of N antennas, U[n, k] = exp(-2j pi n k / N) / sqrt(N). A panel's basis is the Kronecker product
of its two axes', and polarisations are not mixed.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

import numpy as np
from numpy.fft import fft, ifft  # not np.fft, which would load on the first burst

from streamblocks.phy.antennas.geometry import DirectionGrid, Geometry, phasors_of_turns

_TOLERANCE = 1e-4  # wavelengths by which a position may miss its lattice point, as after rounding in a file


class Lattice(Geometry):
    """shape: of the antenna axis in C order, with the polarisations on `polarisation_axis`, if any
    steps: (axes, 3), from an antenna to its neighbour on each of the other axes, in wavelengths
    """

    is_periodic = True

    def __init__(self, shape: tuple[int, ...], polarisation_axis: int | None, steps: np.ndarray) -> None:
        self.beam_shape, self.polarisation_axis, self.projection = shape, polarisation_axis, steps
        self._spatial_axes = [axis for axis in range(len(shape)) if axis != polarisation_axis]
        self._sizes = np.array(shape)[self._spatial_axes]
        self.aperture = self._sizes.astype(float)
        self.spacing = tuple(math.hypot(*step) for step in steps)
        indices = np.indices(shape).reshape(len(shape), -1).T[:, self._spatial_axes]
        self.coordinates, self.positions = (indices - self._sizes // 2).astype(float), indices @ steps
        numbers = np.arange(len(indices)).reshape(shape)
        numbers = numbers[None] if polarisation_axis is None else np.moveaxis(numbers, polarisation_axis, 0)
        self.lines = numbers.reshape(len(numbers), -1, self._sizes[-1])

    @classmethod
    def matching(cls, positions: np.ndarray) -> Lattice | None:
        """The lattice that has its antennas at these positions in this order, if there is one."""
        offsets = positions - positions[0]
        for shape, polarisation_axis in _shapes(len(positions)):
            strides = [math.prod(shape[axis + 1 :]) for axis in range(len(shape))]
            spatial = [axis for axis in range(len(shape)) if axis != polarisation_axis]
            steps = np.array([offsets[strides[a] * (shape[a] - 1)] / max(shape[a] - 1, 1) for a in spatial])
            lattice = cls(shape, polarisation_axis, steps)
            spans = len(positions) == 1 or np.linalg.matrix_rank(steps, _TOLERANCE) == len(steps)
            if spans and np.abs(lattice.positions - offsets).max() < _TOLERANCE:
                return lattice
        return None

    def forward(self, values: np.ndarray) -> np.ndarray:
        return self._transformed(fft, values)

    def backward(self, values: np.ndarray) -> np.ndarray:
        return self._transformed(ifft, values)

    # The DFT matrix is symmetric.
    conjugate_forward, conjugate_backward = backward, forward

    def _transformed(self, transform: Callable[..., np.ndarray], values: np.ndarray) -> np.ndarray:
        if len(self.beam_shape) == 1:
            return transform(values, norm="ortho")
        result = values.reshape(-1, *self.beam_shape)
        for axis in self._spatial_axes:
            result = transform(result, axis=1 + axis, norm="ortho")
        return result.reshape(values.shape)

    def beam_angles(self, beams: np.ndarray) -> np.ndarray:
        cells = self.coordinates[beams] + self._sizes // 2
        return cells if self.polarisation_axis is None else np.unique(cells, axis=0)

    def grid(self, oversampling: int) -> DirectionGrid:
        sizes = oversampling * self._sizes
        return DirectionGrid(np.indices(sizes).reshape(self.axes, -1).T, sizes)

    def scan(self, weights: np.ndarray, oversampling: int) -> np.ndarray:
        sizes, leading = oversampling * self._sizes, (*weights.shape[:-1], self.polarisations)
        padded = np.zeros((*leading, *sizes), complex)
        padded[self._fft_cells] = weights[..., self._by_polarisation]
        for axis in range(-self.axes, 0):
            padded = ifft(padded, axis=axis, norm="forward")
        return padded.reshape(*leading, -1) / self._by_polarisation.shape[1] ** 0.5

    def superpose(self, amplitudes: np.ndarray, oversampling: int) -> np.ndarray:
        field = amplitudes.reshape(*amplitudes.shape[:-1], *(oversampling * self._sizes))
        for axis in range(-self.axes, 0):
            field = ifft(field, axis=axis, norm="forward")
        values = np.empty((*amplitudes.shape[:-2], self.antennas), complex)
        values[..., self._by_polarisation] = field[self._fft_cells]
        values *= self._by_polarisation.shape[1] ** -0.5
        return values

    def _sum_at_sites(self, weights: np.ndarray, frequencies: np.ndarray) -> np.ndarray:
        # A wave is a column times a row, so it needs far fewer exponentials than there are sites.
        # A line is folded into a square to the same end.
        _, height, width = self.lines.shape
        sites, heights = height * width, np.arange(height)
        if self.axes == 1:
            width = math.isqrt(sites - 1) + 1
            heights = np.arange(0, sites, width)
        rows = phasors_of_turns(frequencies[..., :1] * heights, weights.dtype)
        columns = phasors_of_turns(frequencies[..., -1:] * np.arange(width), weights.dtype)
        bursts, waves, sums = weights.shape
        by_row = (weights[..., np.newaxis] * rows[:, :, np.newaxis]).reshape(bursts, waves, -1)
        return (by_row.mT @ columns).reshape(bursts, sums, -1)[..., :sites]

    @cached_property
    def _by_polarisation(self) -> np.ndarray:
        """(polarisations, sites): the antennas of each."""
        return self.lines.reshape(self.polarisations, -1)

    @cached_property
    def _fft_cells(self) -> tuple[Any, ...]:
        """Indexes the sites in the last axes of an FFT, counting backwards for negative coordinates."""
        return ..., *self.coordinates[self._by_polarisation[0]].astype(int).T


def _shapes(antennas: int) -> Iterator[tuple[tuple[int, ...], int | None]]:
    """Every shape and polarisation axis that a lattice of so many antennas can have."""
    for polarised in (False, True)[: 2 - antennas % 2]:
        sites = antennas // (1 + polarised)
        panels = [(rows, sites // rows) for rows in range(2, sites) if sites % rows == 0]
        for shape in [(sites,), *panels]:
            if not polarised:
                yield shape, None
            for axis in range(len(shape) + 1 if polarised else 0):
                yield (*shape[:axis], 2, *shape[axis:]), axis
