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
from streamblocks.estimators.models.paths.fitting import ComponentFit
from streamblocks.estimators.models.paths.plane_waves import PlaneWaves
from streamblocks.estimators.models.paths.posterior import posterior
from streamblocks.estimators.models.paths.prices import MOST_UNKNOWNS

_MOST_PASSES = 12
_CELLS_A_PASS = 6  # K, the cells that one pass of DC-GPSR leaves unpenalised
_SAME_PATH = 1.1  # resolution cells: a weaker cell so near to a stronger one belongs to its peak
_STEPS = 8  # of Gauss-Newton after each pass, on subcarriers
_MUCH_LEFT = 0.005  # of the burst: a residual above this may be paths that hide each other, and not noise
_FIRST_NOISE = 0.01  # the share of noise that is assumed before the paths are fitted; it only sets a ridge
_LEAST_SAVING = 1.0  # nats by which a pass must shorten the description


class _Paths(NamedTuple):
    """positions: (paths, axes) in resolution cells. `fit` makes the estimate, once the passes have ended."""

    positions: np.ndarray
    cost: float
    residual: np.ndarray
    noise_var: float
    fit: Callable[[], Fit]


class FineGrid:
    def __init__(self, measurement: Measurement, oversampling: int) -> None:
        geometry, length = measurement.geometry, measurement.pilot_length
        responses = geometry.scan(measurement.P.T, oversampling).reshape(length, -1)
        self._angles = np.tile(geometry.grid(oversampling).cells / oversampling, (geometry.polarisations, 1))
        self._periods = geometry.aperture if geometry.is_periodic else np.full(geometry.axes, 1e9)
        unknowns_each = geometry.polarisations + (geometry.axes + (not measurement.is_flat)) / 2
        self._most = max(int(MOST_UNKNOWNS * length / unknowns_each), 1)
        self._cells_a_pass = max(min(_CELLS_A_PASS, length // 4, responses.shape[1]), 1)
        self._is_flat = measurement.is_flat
        if measurement.is_flat:
            self._solver = DcGpsr(responses, self._cells_a_pass)
            sizes = np.linalg.norm(responses, axis=0)
            self._adjoint = (responses.conj() / np.maximum(sizes, 0.1 * sizes.mean())).astype(np.complex64)
        else:
            self._fine = Measurement(
                responses, geometry, measurement.P, measurement.subcarriers, measurement.band
            )
            self._periods = np.append(measurement.band / self._fine.grid.resolution, self._periods)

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
                alone = Burst(
                    row[np.newaxis] / size**0.5, burst.measurement, burst.noise_var and burst.noise_var / size
                )
                fit = self._passes(alone, _refined_flat, most)
                out[:], iterations = fit.channel * size**0.5, max(iterations, fit.iterations)
                noise_var, error = noise_var + fit.noise_var * size / len(channel), error + fit.error * size
        return Fit("paths", channel, noise_var, error, iterations=iterations)

    def _passes(self, burst: Burst, refined: Callable[[Burst, np.ndarray], _Paths], most: int) -> Fit:
        paths, iterations = None, 0
        residual, known = burst.data, np.empty((0, len(self._periods)))
        for _ in range(_MOST_PASSES):
            slope = self._gradient_power(residual)
            is_small = energy(residual) < _MUCH_LEFT
            if paths and is_small and slope.max() < paths.noise_var * (math.log(slope.size) + len(residual)):
                break  # noise alone peaks about so high
            power, steps = self._solution_power(residual)
            iterations += steps
            # On very coherent cells DC-GPSR's final fit can lose a peak. Its first step never does.
            for fresh in (self._peaks(power), self._positions(np.array([slope.argmax()]))):
                grown = refined(burst, np.concatenate([known, fresh])[:most]) if len(fresh) else None
                if grown and (paths is None or grown.cost < paths.cost - _LEAST_SAVING):
                    paths, residual, known = grown, grown.residual, grown.positions
                    break
            else:
                break
        assert paths is not None
        fit = paths.fit()
        fit.iterations = iterations
        if self._is_flat and energy(residual) > _MUCH_LEFT:
            ResidualTest().allow_for(burst, fit)
        return fit

    def _gradient_power(self, residual: np.ndarray) -> np.ndarray:
        """|A^H residual|^2 in each cell."""
        slope = (
            residual.astype(np.complex64) @ self._adjoint if self._is_flat else self._fine.adjoint(residual)
        )
        return _power_by_cell(slope)

    def _solution_power(self, residual: np.ndarray) -> tuple[np.ndarray, int]:
        """|x|^2 in each cell of DC-GPSR's solution, and its iterations."""
        if self._is_flat:
            solved = self._solver.solve(residual.astype(np.complex64)[np.newaxis], None)
            return _power_by_cell(solved.channel[0]), solved.iterations.item()
        found = matrix_free.dc_gpsr(self._fine, residual, self._cells_a_pass, None)
        return _power_by_cell(found.cells), found.iterations

    def _positions(self, cells: np.ndarray) -> np.ndarray:
        if self._is_flat:
            return self._angles[cells]
        grid = self._fine.grid
        directions, delays = np.divmod(cells, len(grid))
        return np.column_stack([grid.delays[delays] / grid.resolution, self._angles[directions]])

    def _peaks(self, power: np.ndarray) -> np.ndarray:
        """The positions of the local maxima, the strongest first."""
        cells = np.flatnonzero(power)
        positions, periods = self._positions(cells[np.argsort(-power[cells])]), self._periods
        apart = np.abs((positions[:, np.newaxis] - positions + periods / 2) % periods - periods / 2)
        return positions[~np.tril(apart.max(axis=-1, initial=0) < _SAME_PATH, -1).any(axis=1)]


def _power_by_cell(rows: np.ndarray) -> np.ndarray:
    return np.sum(rows.real**2 + rows.imag**2, axis=0).ravel()


def _refined_flat(burst: Burst, angles: np.ndarray) -> _Paths:
    from streamblocks.estimators.models.paths.compiled.model import fit_of
    from streamblocks.estimators.models.paths.compiled.search import search
    from streamblocks.estimators.models.paths.compiled.tables import build_tables

    tables, noise = burst.measurement.table(build_tables), burst.noise_var or 0.0
    # With no room for another path, the search only refines and prunes.
    found = search(tables.lines, tables.scan, burst.data, angles, angles[:0], len(angles), 0.0, noise)
    fit = fit_of("paths", burst, found.angles, found.misfit, looseness=1.0)
    residual = burst.data - burst.measurement.receive(fit.channel, None)
    return _Paths(found.angles, found.cost, residual, fit.noise_var, lambda: fit)


def _refined_on_subcarriers(burst: Burst, positions: np.ndarray) -> _Paths:
    family = burst.measurement.table(PlaneWaves)
    data, first_noise = family.fold(burst.data), _FIRST_NOISE / burst.data.size
    fit = ComponentFit(family, data, positions * family.resolution, first_noise, burst.noise_var).refined(
        _STEPS
    )
    fit.noise_var = max(burst.noise_var or fit.residual_var, fit.rounding)
    fit = fit.pruned().refined(_STEPS)
    residual = family.unfold(fit.residual)
    return _Paths(
        fit.positions / family.resolution,
        fit.cost,
        residual,
        fit.noise_var,
        lambda: posterior("paths", fit, None),
    )
