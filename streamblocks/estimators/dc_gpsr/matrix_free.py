"""DC-GPSR and OMP over the cells of all beams and delays, with only `Measurement.apply` and `adjoint`."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from streamblocks.estimators.dc_gpsr import schedule
from streamblocks.estimators.fit import energy
from streamblocks.estimators.measurement import Measurement

_STEPS_AT_FLOOR = 6  # DC-GPSR ends when rho has stayed at the noise for so many steps
_FIT_STEPS = 8  # of conjugate gradients
_FITTED = 0.05  # the slope's energy in a top cell, in noise variances
_MOST_CELLS = 2 / 3  # of the pilots, when the sparsity is not given
_ROUNDING = 100  # machine epsilons of the burst's amplitude, under which a residual is not told from zero


class Solution(NamedTuple):
    """cells: (Nr, Nt, delays)"""

    cells: np.ndarray
    noise_var: float
    iterations: int
    converged: bool


def dc_gpsr(A: Measurement, r: np.ndarray, sparsity: int | None, noise_var: float | None) -> Solution:
    """The flat kernel's iteration and schedule, with one rho for all rows of r (Nr, L)."""
    descent = _Descent(A, r, sparsity, noise_var)
    converged = descent.run()
    descent.fit()
    return Solution(descent.x, descent.noise, descent.iterations, converged)


def omp(A: Measurement, r: np.ndarray, sparsity: int | None, noise_var: float | None) -> Solution:
    """Orthogonal matching pursuit on each row of r (Nr, L). Gram-Schmidt keeps the least-squares residual."""
    cells, length = np.zeros((len(r), A.antennas, len(A.grid)), r.dtype), r.shape[1]
    most, least_noise = sparsity or max(int(_MOST_CELLS * length), 1), max(noise_var or 0.0, _rounding(r))
    noises, counts = [], []
    for row, row_cells in zip(r, cells, strict=True):
        residual, chosen = row.astype(complex), list[int]()
        basis, columns = np.empty((2, most, length), complex)
        while True:
            count = len(chosen)
            noise = max(energy(residual) / max(length - count, 1), least_noise)
            power = np.abs(A.adjoint(residual[np.newaxis].astype(r.dtype)).ravel()) ** 2
            best = int(power.argmax())
            # Noise alone passes this level in about a third as many cells as have been chosen.
            level = least_noise if sparsity else noise * math.log(3 * power.size / (count + 1))
            if count == most or power[best] <= level or best in chosen:
                break
            columns[count] = A.column(*divmod(best, len(A.grid)))
            new = columns[count] - (basis[:count].conj() @ columns[count]) @ basis[:count]
            basis[count] = new / np.linalg.norm(new)
            residual -= np.vdot(basis[count], residual) * basis[count]
            chosen.append(best)
        row_cells.flat[chosen] = np.linalg.lstsq(columns[:count].T, row)[0]
        noises.append(noise)
        counts.append(count)
    return Solution(cells, float(np.mean(noises)), max(counts), bool(sparsity) or max(counts) < most)


def _rounding(r: np.ndarray) -> float:
    """A noise variance, for a burst of unit energy."""
    return float(_ROUNDING * np.finfo(r.dtype).eps) ** 2 / r.size


class _Descent:
    def __init__(self, A: Measurement, r: np.ndarray, sparsity: int | None, noise_var: float | None) -> None:
        self._A, self._residual, self._sparsity, self._known = A, r.copy(), sparsity, noise_var
        self._slope = A.adjoint(r)
        self.x, self._is_top = np.zeros_like(self._slope), np.zeros(self._slope.shape, bool)
        self._top = self.iterations = 0

    @property
    def noise(self) -> float:
        left = energy(self._residual) / max(self._residual.size - self._top, 1)
        return max(left, self._known or 0.0, _rounding(self._residual))

    def run(self) -> bool:
        """Whether rho reached the noise before the cap on iterations."""
        from streamblocks.estimators.dc_gpsr.projection import advance, project

        x, is_top, step = self.x.reshape(-1), self._is_top.reshape(-1), np.empty_like(self.x)
        rho, alpha, at_floor = float(np.abs(self._slope).max()), 1.0, 0
        while at_floor < _STEPS_AT_FLOOR and self.iterations < schedule.MAX_ITERATIONS:
            self.iterations += 1
            # Noise alone passes this floor in about as many cells as the channel has.
            floor = math.sqrt(self.noise * math.log(x.size / (self._top + 1) + 1))
            at_floor = at_floor + 1 if floor > schedule.STALLED * rho else 0
            decay = schedule.FASTEST_DECAY + schedule.DECAY_PER_LOAD * self._top / self._residual.size
            rho = min(rho, max(min(decay, schedule.SLOWEST_DECAY) * rho, floor))
            length = project(x, self._slope.reshape(-1), is_top, alpha, rho, step.reshape(-1))
            response = self._A.apply(step)
            if not (curvature := energy(response)):
                continue
            share = 1.0 if alpha * curvature < 2 * length else length / (alpha * curvature)
            alpha = min(length / curvature, schedule.LONGEST_STEP)
            self._top = advance(x, step.reshape(-1), share, schedule.FREE_PROMOTION * rho, is_top)
            self._keep_largest()
            self._residual -= share * response
            self._slope = self._A.adjoint(self._residual)
        return at_floor >= _STEPS_AT_FLOOR

    def _keep_largest(self) -> None:
        most = self._sparsity or max(int(_MOST_CELLS * self._residual.shape[1]), 1)
        if self._top <= most:
            return
        rows, tops = self.x.reshape(len(self.x), -1), self._is_top.reshape(len(self.x), -1)
        for row in np.flatnonzero(tops.sum(axis=1) > most):
            cells = np.flatnonzero(tops[row])
            tops[row, cells[np.argsort(np.abs(rows[row, cells]))[:-most]]] = False
        self._top = int(tops.sum())

    def fit(self) -> None:
        """Conjugate gradients on the top cells. A few steps leave neighbours that look alike unamplified."""
        if self._sparsity:
            self._residual += self._A.apply(self.x * ~self._is_top)
            self.x *= self._is_top
        direction, last = np.zeros_like(self.x), math.inf
        for _ in range(_FIT_STEPS):
            slope = self._A.adjoint(self._residual) * self._is_top
            if (size := energy(slope)) <= _FITTED * self.noise * self._top:
                return
            direction, last = slope + size / last * direction, size
            response = self._A.apply(direction)
            share = size / energy(response)
            self.x += share * direction
            self._residual -= share * response
