"""The beams in which a report is coded: an array's DFT basis, turned so that beam 0 is the strongest."""

from __future__ import annotations

import math

import numpy as np
from scipy.fft import fft2, ifft, ifft2

from streamblocks.feedback.codec import phases_of
from streamblocks.phy import AntennaArray

_OVERSAMPLING = 4  # as in TS 38.214


class Beams:
    """A direction is a polarisation and a beam of the oversampled grid, as one number below `directions`.

    Antennas off a lattice have no grid to turn. They become a line whose DFT beams are the array's own beams.
    """

    def __init__(self, array: AntennaArray) -> None:
        self._geometry = geometry = array.geometry
        self._gains = 1 if array.gains is None else phases_of(array.gains)
        self._sites = (
            geometry.lines if geometry.is_periodic else np.arange(geometry.antennas).reshape(1, 1, -1)
        )
        self.shape = polarisations, rows, columns = self._sites.shape
        self._steps = [_OVERSAMPLING if size > 1 and geometry.is_periodic else 1 for size in (rows, columns)]
        self._grid = polarisations, rows * self._steps[0], columns * self._steps[1]
        self.directions = math.prod(self._grid)

    def on_lattice(self, vectors: np.ndarray) -> np.ndarray:
        """(..., *shape) for precoding vectors (..., Nt), with the phases of the array's gains undone."""
        vectors = vectors * self._gains
        if not self._geometry.is_periodic:
            vectors = ifft(self._geometry.conjugate_forward(vectors), norm="ortho")
        return vectors[..., self._sites]

    def on_antennas(self, lattice: np.ndarray) -> np.ndarray:
        """The inverse of `on_lattice`."""
        vectors = lattice.reshape(*lattice.shape[:-3], -1)[..., np.argsort(self._sites, axis=None)]
        if not self._geometry.is_periodic:
            vectors = self._geometry.conjugate_backward(np.fft.fft(vectors, norm="ortho"))
        return vectors / self._gains

    def direction_of(self, lattice: np.ndarray) -> int:
        """The strongest beam of the rotation in which the beams' amplitudes have the least sum."""
        (polarisations, rows, columns), (row_steps, column_steps) = self.shape, self._steps
        spectra = fft2(lattice.reshape(-1, *self.shape).astype(np.complex64), self._grid[1:])
        amplitudes = np.sqrt(np.sum(np.abs(spectra) ** 2, axis=0))
        amplitudes = amplitudes.reshape(polarisations, rows, row_steps, columns, column_steps)
        spread = amplitudes.sum(axis=(0, 1, 3), keepdims=True)
        return int(np.where(spread == spread.min(), amplitudes, -1).argmax())

    def forward(self, lattice: np.ndarray, direction: int) -> np.ndarray:
        """(..., beams), of which the first is this direction."""
        polarisations, ramp = self._turn(direction)
        return fft2(lattice[..., polarisations, :, :] * ramp, norm="ortho").reshape(*lattice.shape[:-3], -1)

    def backward(self, beams: np.ndarray, direction: int) -> np.ndarray:
        polarisations, ramp = self._turn(direction)
        return (
            ifft2(beams.reshape(*beams.shape[:-1], *self.shape), norm="ortho")[..., polarisations, :, :]
            / ramp
        )

    def _turn(self, direction: int) -> tuple[slice, np.ndarray]:
        (_, rows, columns), (_, grid_rows, grid_columns) = self.shape, self._grid
        polarisation, cell = divmod(direction, grid_rows * grid_columns)
        row, column = divmod(cell, grid_columns)
        turns = np.add.outer(
            np.arange(rows) * (row / grid_rows), np.arange(columns) * (column / grid_columns)
        )
        return slice(None, None, -1 if polarisation else 1), np.exp(-2j * np.pi * turns)
