"""The flat method's iteration and schedule, over the cells of all beams and delays at once."""

from __future__ import annotations

import math

import numpy as np

from streamblocks.estimators.dc_gpsr import schedule
from streamblocks.estimators.wideband.base import Answer, WidebandBurst, WidebandEstimator
from streamblocks.estimators.wideband.dc_gpsr.measurement import Measurement
from streamblocks.phy import received_to_beamspace

_STEPS_AT_FLOOR = 6
_FIT_STEPS = 8
_FITTED = 0.05  # the slope's energy in a top cell, in noise variances


class WidebandDcGpsr(WidebandEstimator):
    """Minimises |r - A x|^2 / 2 + rho (|x|_1 - |x|_{K,1}), with a cell of x for each beam pair and delay.

    The delays are half as far apart as the pilots resolve. K is `sparsity` cells in each receive beam, or is
    picked from the data. rho is lowered to the noise level as the iteration runs, and the result is a
    least-squares fit on the K cells. `iterations` counts gradient projections.
    """

    def _answer(self, burst: WidebandBurst) -> Answer:
        r = np.ascontiguousarray(received_to_beamspace(burst.received, self._receivers(len(burst.received))))
        A = burst.sounding.table(Measurement, r.dtype)
        descent = _Descent(A, r, self.sparsity, burst.noise_var)
        converged = descent.run()
        descent.fit()
        channel = A.across_band(descent.x)
        return Answer(
            channel, descent.noise, in_beams=True, iterations=descent.iterations, converged=converged
        )


class _Descent:
    def __init__(self, A: Measurement, r: np.ndarray, sparsity: int | None, noise_var: float | None) -> None:
        self._A, self._residual, self._sparsity, self._known = A, r.copy(), sparsity, noise_var
        self._slope = A.adjoint(r)
        self.x, self._is_top = np.zeros_like(self._slope), np.zeros(self._slope.shape, bool)
        self._top = self.iterations = 0

    @property
    def noise(self) -> float:
        left = _energy(self._residual) / max(self._residual.size - self._top, 1)
        return max(left, self._known or 0.0, float(100 * np.finfo(self.x.dtype).eps) ** 2)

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
            heard = self._A.forward(step)
            if not (curvature := _energy(heard)):
                continue
            share = 1.0 if alpha * curvature < 2 * length else length / (alpha * curvature)
            alpha = min(length / curvature, schedule.LONGEST_STEP)
            self._top = advance(x, step.reshape(-1), share, schedule.FREE_PROMOTION * rho, is_top)
            self._keep_largest()
            self._residual -= share * heard
            self._slope = self._A.adjoint(self._residual)
        return at_floor >= _STEPS_AT_FLOOR

    def _keep_largest(self) -> None:
        most = self._sparsity or max(self._residual.shape[1] * 2 // 3, 1)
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
            self._residual += self._A.forward(self.x * ~self._is_top)
            self.x *= self._is_top
        direction, last = np.zeros_like(self.x), math.inf
        for _ in range(_FIT_STEPS):
            slope = self._A.adjoint(self._residual) * self._is_top
            if (size := _energy(slope)) <= _FITTED * self.noise * self._top:
                return
            direction, last = slope + size / last * direction, size
            heard = self._A.forward(direction)
            share = size / _energy(heard)
            self.x += share * direction
            self._residual -= share * heard


def _energy(values: np.ndarray) -> float:
    return float(np.vdot(values, values).real)
