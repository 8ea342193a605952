"""The beams in which a report is coded: an array's DFT basis, turned so that beam 0 is the strongest."""

from __future__ import annotations

import math

import numpy as np
from scipy.fft import fft2, ifft, ifft2

from streamblocks.feedback.codec import phases_of
from streamblocks.phy import AntennaArray

_OVERSAMPLING = 4  # as in TS 38.214
# Unitary bases of two polarisations: as they are, or their sum and difference at one of six phases.
# A wave reaches both of a cross-polarised pair, and the right basis gathers it in one coefficient.
_MIXINGS = np.array(
    [np.eye(2), np.eye(2)[::-1]]
    + [np.array([[1, phase], [1, -phase]]) / 2**0.5 for phase in np.exp(2j * np.pi / 6 * np.arange(6))]
)


class Beams:
    """A direction is a mixing of the polarisations and a beam of the oversampled grid, as one number.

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
        self._mixings = _MIXINGS if polarisations == 2 else np.ones((1, 1, 1))
        self._grid = len(self._mixings), rows * self._steps[0], columns * self._steps[1]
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
        """The strongest beam of the rotation, and then of the mixing, with the least sum of amplitudes."""
        (polarisations, rows, columns), (row_steps, column_steps) = self.shape, self._steps
        spectra = fft2(lattice.reshape(-1, *self.shape).astype(np.complex64), self._grid[1:])
        spectra = spectra.reshape(-1, polarisations, rows, row_steps, columns, column_steps)
        spread = _amplitudes(spectra).sum(axis=(0, 1, 3))
        row_step, column_step = divmod(int(spread.argmin()), column_steps)
        beams = spectra[:, :, :, row_step, :, column_step].reshape(-1, 1, polarisations, rows * columns)
        amplitudes = _amplitudes(self._mixings @ beams)  # (mixings, polarisations, beams)
        # Each mixing has a twin with its polarisations swapped, and the first must be the stronger.
        leads = amplitudes[:, 0].max(axis=1) >= amplitudes[:, -1].max(axis=1)
        mixing = int(np.where(leads, amplitudes.sum(axis=(1, 2)), np.inf).argmin())
        row, column = divmod(int(amplitudes[mixing, 0].argmax()), columns)
        cell = mixing, row * row_steps + row_step, column * column_steps + column_step
        return int(np.ravel_multi_index(cell, self._grid))

    def forward(self, lattice: np.ndarray, direction: int) -> np.ndarray:
        """(..., beams), of which the first is this direction."""
        mixing, ramp = self._turn(direction)
        beams = fft2(lattice * ramp, norm="ortho").reshape(*lattice.shape[:-2], -1)
        return (mixing @ beams).reshape(*lattice.shape[:-3], -1)

    def backward(self, beams: np.ndarray, direction: int) -> np.ndarray:
        mixing, ramp = self._turn(direction)
        unmixed = mixing.conj().T @ beams.reshape(*beams.shape[:-1], len(mixing), -1)
        return ifft2(unmixed.reshape(*beams.shape[:-1], *self.shape), norm="ortho") / ramp

    def _turn(self, direction: int) -> tuple[np.ndarray, np.ndarray]:
        (_, rows, columns), (_, grid_rows, grid_columns) = self.shape, self._grid
        mixing, cell = divmod(direction, grid_rows * grid_columns)
        row, column = divmod(cell, grid_columns)
        turns = np.add.outer(
            np.arange(rows) * (row / grid_rows), np.arange(columns) * (column / grid_columns)
        )
        return self._mixings[mixing], np.exp(-2j * np.pi * turns)


def _amplitudes(values: np.ndarray) -> np.ndarray:
    """The root of the energy along the first axis."""
    return np.sqrt(np.sum(values.real**2 + values.imag**2, axis=0))
