"""Support detection (Gao, Dai, Han, I and Wang): each path occupies a window of neighbouring beams."""

import math
from collections.abc import Iterator
from itertools import islice

import numpy as np
from numpy.typing import ArrayLike

from streamblocks._checks import whole_number
from streamblocks.errors import InputError
from streamblocks.estimators.columnwise import Column, ColumnwiseEstimator
from streamblocks.phy.antennas import AntennaArray, ArraySpec

_WINDOW = 8


def _window_offsets(shape: tuple[int, ...], size: int) -> np.ndarray:
    """(size, 2): the steps in rows and columns from a path's strongest beam to those where it leaks most."""
    offsets = np.indices(shape).reshape(2, -1).T - np.array(shape) // 2
    # On each axis the amplitude falls as 1 / distance, and a path is typically a quarter beam off its peak.
    weakness = np.maximum(np.abs(offsets), 0.25).prod(axis=1)
    return offsets[np.sort(np.argsort(weakness, kind="stable")[:size])]


class SupportDetection(ColumnwiseEstimator):
    """For each path, find the beam most correlated with the residual, fit the window around it by least
    squares and subtract that. Finish with least squares on the union of the windows.

    paths:  the number of windows, as published. Without it, the number that predicts the pilots best, and
            at most `sparsity`
    window: beams in a window, which wraps around; 8 by default, or a quarter of a pilot length under 32
    array:  a window lies in one polarisation. On a panel it takes the beams that a path leaks into most,
            which are in the row and the column of the strongest

    `details` holds "paths": one value, or a list when Nr > 1.
    """

    def __init__(
        self,
        S: ArrayLike,
        sparsity: int | None = None,
        *,
        paths: int | None = None,
        window: int | None = None,
        array: ArraySpec = None,
    ) -> None:
        super().__init__(S, sparsity)
        geometry = AntennaArray.parse(array).sized(self.antennas).geometry
        lines = geometry.lines
        self._beams = lines if geometry.is_periodic else lines.mT
        if window is None:
            window = max(min(_WINDOW, self.pilot_length // 4, lines[0].size), 1)
        self.window = whole_number("window", window, high=min(self.pilot_length, lines[0].size))
        self._offsets = _window_offsets(self._beams.shape[1:], self.window)
        self.paths = None if paths is None else whole_number("paths", paths, high=self.antennas)
        if self.paths and min(self.paths * self.window, self.antennas) > self.pilot_length:
            raise InputError(
                f"{self.paths} paths of {self.window} beams need more than the {self.pilot_length} pilots"
            )

    def solve_columns(self, r: np.ndarray, noise_var: np.ndarray | None, peak: np.ndarray) -> list[Column]:
        return [self._solve_column(column) for column in r]

    def _solve_column(self, r: np.ndarray) -> Column:
        if self.paths:
            *_, support = islice(self._supports(r), self.paths)
            return self._fit(r, support, self.paths)
        most = max(min(self.sparsity or self.antennas, min(self.S.shape) * 3 // 4 // self.window), 1)
        fits = []
        for paths, support in enumerate(islice(self._supports(r), most), 1):
            fit = self._fit(r, support, paths)
            spare = max(self.pilot_length - support.sum(), 1)
            # Generalised cross-validation, and a charge for having chosen each window among Nt places.
            fits.append((fit.noise_var / spare * math.exp(paths * math.log(self.antennas) / spare), fit))
        return min(fits, key=lambda scored: scored[0])[1]

    def _supports(self, r: np.ndarray) -> Iterator[np.ndarray]:
        """The union of the windows after each further path, as a mask."""
        S = self.unit_S
        lengths = np.maximum(np.linalg.norm(S, axis=0), np.finfo(float).tiny)
        support, residual = np.zeros(self.antennas, bool), r
        while True:
            strongest = np.argmax(np.abs(residual.conj() @ S) / lengths)
            window = self._window_around(int(strongest))
            residual = residual - S[:, window] @ np.linalg.lstsq(S[:, window], residual)[0]
            support[window] = True
            yield support

    def _window_around(self, beam: int) -> np.ndarray:
        polarisation, *place = np.argwhere(self._beams == beam)[0]
        rows, columns = ((place + self._offsets) % self._beams.shape[1:]).T
        return self._beams[polarisation, rows, columns]

    def _fit(self, r: np.ndarray, support: np.ndarray, paths: int) -> Column:
        columns = self.unit_S[:, support]
        channel = np.zeros(self.antennas, complex)
        channel[support] = np.linalg.lstsq(columns, r)[0]
        left = float(np.linalg.norm(r - columns @ channel[support]) ** 2)
        return Column(
            channel, left / max(self.pilot_length - support.sum(), 1), paths, details={"paths": paths}
        )
