"""DC-GPSR between the beams: on an oversampled dictionary, whose peaks are then moved off the grid.

Neighbouring directions of such a dictionary are coherent, so DC-GPSR spreads a path over several, and a
least-squares fit on them is ill-conditioned. So only the peaks of its solution are kept. Gauss-Newton steps
refine their angles and delays, and those that do not shorten the description of the burst are dropped.
DC-GPSR then runs on the residual, where it finds weak paths and those that a neighbour hid.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from streamblocks.estimators.auto.residual import ResidualTest
from streamblocks.estimators.dc_gpsr import matrix_free
from streamblocks.estimators.dc_gpsr.estimator import DcGpsr
from streamblocks.estimators.fit import Burst, Fit, energy
from streamblocks.estimators.measurement import Measurement
from streamblocks.estimators.models.paths.compiled import search as compiled
from streamblocks.estimators.models.paths.compiled.model import fit_of
from streamblocks.estimators.models.paths.compiled.tables import build_tables, periods_of
from streamblocks.estimators.models.paths.fitting import ComponentFit
from streamblocks.estimators.models.paths.plane_waves import PlaneWaves
from streamblocks.estimators.models.paths.posterior import posterior
from streamblocks.estimators.models.paths.prices import MOST_UNKNOWNS
from streamblocks.estimators.models.paths.search import search

_MOST_PASSES = 12
_CELLS_A_PASS = 6  # K, the cells that one pass of DC-GPSR leaves unpenalised
_SAME_PATH = 1.1  # resolution cells: a weaker cell so near to a stronger one belongs to its peak
_STEPS = 8  # of Gauss-Newton after each pass, on subcarriers
_MUCH_LEFT = 0.005  # of the burst: a residual above this may be paths that hide each other, and not noise
_FIRST_NOISE = 0.01  # the share of noise that is assumed before the paths are fitted; it only sets a ridge
_LEAST_SAVING = 1.0  # nats by which a pass must shorten the description


class _Paths(NamedTuple):
    """positions:   (paths, axes) in resolution cells
    is_complete: whether one more path, where the gradient is largest, was not worth its price
    """

    positions: np.ndarray
    cost: float
    is_complete: bool
    fit: Fit


class FineGrid:
    def __init__(self, measurement: Measurement, oversampling: int) -> None:
        geometry, length = measurement.geometry, measurement.pilot_length
        responses = geometry.scan(measurement.P.T, oversampling).reshape(length, -1)
        self._angles = np.tile(geometry.grid(oversampling).cells / oversampling, (geometry.polarisations, 1))
        self._periods, self._is_flat = periods_of(geometry).tolist(), measurement.is_flat
        unknowns_each = geometry.polarisations + (geometry.axes + (not self._is_flat)) / 2
        self._most = max(int(MOST_UNKNOWNS * length / unknowns_each), 1)
        self._cells_a_pass = max(min(_CELLS_A_PASS, length // 4, responses.shape[1]), 1)
        if self._is_flat:
            self._solver = DcGpsr(responses, self._cells_a_pass)
        else:
            self._fine = Measurement(
                responses, geometry, measurement.P, measurement.subcarriers, measurement.band
            )
            self._periods.insert(0, measurement.band / self._fine.grid.resolution)

    def fit(self, burst: Burst, sparsity: int | None) -> Fit:
        """`sparsity` limits the paths. On a flat channel each receive beam has its own."""
        most = min(self._most, sparsity or self._most)
        if not self._is_flat:
            return self._passes(burst, _refined_on_subcarriers, most)
        if len(burst.data) == 1:
            return self._passes(burst, _refined_flat, most)
        channel = np.zeros((len(burst.data), burst.measurement.antennas), complex)
        noise_var, error, iterations = 0.0, 0.0, 0
        for row, out in zip(burst.data, channel, strict=True):
            if (size := energy(row)) > 1e-30:
                known = burst.noise_var and burst.noise_var / size
                fit = self._passes(
                    Burst(row[np.newaxis] / size**0.5, burst.measurement, known), _refined_flat, most
                )
                out[:], iterations = fit.channel * size**0.5, max(iterations, fit.iterations)
                noise_var, error = noise_var + fit.noise_var * size / len(channel), error + fit.error * size
        return Fit("paths", channel, noise_var, error, iterations=iterations)

    def _passes(self, burst: Burst, refined: Callable[[Burst, np.ndarray, int], _Paths], most: int) -> Fit:
        peaks, iterations = self._solve(burst.data)
        # On very coherent cells DC-GPSR's final fit can lose a peak, so there is room for one more path.
        paths = refined(burst, peaks[:most], min(len(peaks) + 1, most))
        for _ in range(_MOST_PASSES - 1):
            if paths.is_complete and paths.fit.noise_var * burst.data.size < _MUCH_LEFT:
                break
            peaks, steps = self._solve(
                burst.data - burst.measurement.receive(paths.fit.channel, paths.fit.delays)
            )
            start, iterations = np.concatenate([paths.positions, peaks])[:most], iterations + steps
            if (grown := refined(burst, start, min(len(start) + 1, most))).cost > paths.cost - _LEAST_SAVING:
                break
            paths = grown
        fit = paths.fit
        if self._is_flat and fit.noise_var * burst.data.size > _MUCH_LEFT:
            ResidualTest().allow_for(burst, fit)
        fit.iterations = iterations
        return fit

    def _solve(self, residual: np.ndarray) -> tuple[np.ndarray, int]:
        """The positions of the peaks of DC-GPSR's solution, the strongest first; and its iterations."""
        if self._is_flat:
            solved = self._solver.estimate(residual[0].astype(np.complex64))
            (cells,) = solved.channel.nonzero()
            return self._peaks(self._angles[cells], np.abs(solved.channel[cells])), solved.iterations
        found, grid = matrix_free.dc_gpsr(self._fine, residual, self._cells_a_pass, None), self._fine.grid
        power = np.sum(np.abs(found.cells) ** 2, axis=0)
        directions, delays = power.nonzero()
        positions = np.column_stack([grid.delays[delays] / grid.resolution, self._angles[directions]])
        return self._peaks(positions, power[directions, delays]), found.iterations

    def _peaks(self, positions: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        """There are so few cells that plain Python is quicker than NumPy."""
        peaks: list[list[float]] = []
        for _, cell in sorted(zip(sizes.tolist(), positions.tolist(), strict=True), reverse=True):
            if not any(self._distance(cell, peak) < _SAME_PATH for peak in peaks):
                peaks.append(cell)
        return np.array(peaks, float).reshape(-1, len(self._periods))

    def _distance(self, first: list[float], second: list[float]) -> float:
        """On the axis where they are furthest apart, the short way round."""
        return max(
            [
                abs(math.remainder(a - b, period))
                for a, b, period in zip(first, second, self._periods, strict=True)
            ]
        )


def _refined_flat(burst: Burst, angles: np.ndarray, most: int) -> _Paths:
    lines, scan, *_ = burst.measurement.table(build_tables)
    found = compiled.search(
        lines, scan, burst.data, angles, angles[:0], most, math.inf, burst.noise_var or 0.0
    )
    return _Paths(
        found.angles, found.cost, found.ended, fit_of("paths", burst, found.angles, found.misfit, 1.0)
    )


def _refined_on_subcarriers(burst: Burst, positions: np.ndarray, most: int) -> _Paths:
    family = burst.measurement.table(PlaneWaves)
    data, first_noise = family.fold(burst.data), _FIRST_NOISE / burst.data.size
    start = ComponentFit(family, data, positions * family.resolution, first_noise, burst.noise_var).refined(
        _STEPS
    )
    start.noise_var = max(burst.noise_var or start.residual_var, start.rounding)
    start = start.pruned()
    found, ended = search(start, min(most, len(start) + 1), math.inf)
    found.noise_var = max(burst.noise_var or found.residual_var, found.rounding)
    return _Paths(found.positions / family.resolution, found.cost, ended, posterior("paths", found, None))
