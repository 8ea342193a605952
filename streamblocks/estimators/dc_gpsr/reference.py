"""The tuned DC-GPSR in plain NumPy, for reading. Tests hold the compiled kernel against it.

It keeps no working set and no Gram matrix, and takes every residual from the samples.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from streamblocks.estimators.dc_gpsr import schedule, tuning
from streamblocks.estimators.dc_gpsr.tables import Conditioned, condition


@dataclass
class Descent:
    """The state of min |r - A x|^2 / 2 + rho (|x|_1 - |x|_{K,1}) as it is solved."""

    A: np.ndarray
    r: np.ndarray
    x: np.ndarray
    top: np.ndarray  # the K beams that are not penalised
    rho: float
    alpha: float = 1.0

    @property
    def c(self) -> np.ndarray:
        """The gradient of the first term, negated."""
        return self.A.conj().T @ (self.r - self.A @ self.x)

    @property
    def energy(self) -> float:
        return float(np.linalg.norm(self.r - self.A @ self.x) ** 2)

    @property
    def active(self) -> int:
        return int(np.count_nonzero(self.x))

    def gradient_step(self) -> None:
        """Project a gradient step, move along it so that the objective falls, and update the step size."""
        u = self.x + self.alpha * self.c
        target = u * np.maximum(1 - self.alpha * self.rho / np.maximum(np.abs(u), 1e-200), 0)
        target[self.top] = u[self.top]
        d = target - self.x
        length, curvature = float(np.linalg.norm(d) ** 2), float(np.linalg.norm(self.A @ d) ** 2)
        if not curvature:
            self.alpha = 1.0
            return
        whole = self.alpha * curvature < 2 * length
        self.x = target if whole else self.x + d * length / (self.alpha * curvature)
        self.alpha = min(length / curvature, schedule.LONGEST_STEP)

    def choose_top(self, sparsity: int | None) -> None:
        """Linearise the top-K norm at x."""
        level = self.rho * (schedule.PROMOTION if sparsity else schedule.FREE_PROMOTION)
        most = sparsity or max(len(self.r) * 2 // 3, 1)
        self.top = np.argsort(-np.abs(self.x))[: min(int(np.sum(np.abs(self.x) > level)), most)]

    def floor(self, noise: float) -> float:
        weak = int(np.sum(np.abs(self.x[self.top]) ** 2 <= tuning.WEAK * noise))
        weakness = min(2 * weak / max(len(self.top), 1), 1)
        caution = np.clip(math.sqrt(len(self.r) / tuning.FEW_PILOTS), tuning.LEAST_CAUTION, 1)
        return math.sqrt(noise * caution * (schedule.SQUARED_FLOOR - schedule.WEAK_DISCOUNT * weakness))

    def fit(self, beams: int) -> None:
        """Least squares on at most this many of the active beams."""
        support = np.flatnonzero(self.x)
        support = support[np.argsort(-np.abs(self.x + self.c)[support])[:beams]]
        self.x = np.zeros_like(self.x)
        self.x[support] = np.linalg.lstsq(self.A[:, support], self.r)[0]


def _descend(problem: Conditioned, r: np.ndarray, sparsity: int | None, known: float) -> tuple[Descent, int]:
    state = Descent(problem.A, r, np.zeros(problem.A.shape[1], complex), np.zeros(0, int), 0.0)
    state.rho = float(np.abs(state.c).max())
    measured = fitted_noise = state.energy
    exact = state.energy * (tuning.EXACT * np.finfo(float).eps) ** 2
    if state.rho**2 <= exact:
        return state, 0

    for iteration in range(1, schedule.MAX_ITERATIONS + 1):
        noise = _noise(problem, state, known) if state.active >= (sparsity or 1) else known
        floor = state.floor(noise)
        stalled = floor > schedule.STALLED * state.rho
        decay = schedule.FASTEST_DECAY + schedule.DECAY_PER_LOAD * state.active / len(r)
        state.rho = min(state.rho, max(min(decay, schedule.SLOWEST_DECAY) * state.rho, floor))
        earlier = len(state.top)
        state.gradient_step()
        state.choose_top(sparsity)

        capped = iteration == schedule.MAX_ITERATIONS
        complete = earlier < len(state.top) == sparsity
        if complete or stalled or capped or state.energy < tuning.TRACKED_RANGE * measured:
            state.fit(sparsity or max(len(state.top), 1))
            state.choose_top(sparsity)
            if state.energy < tuning.TRACKED_RANGE * measured:
                measured = state.energy
            margin = 1 + schedule.MARGIN * (state.active / len(r)) ** 2
            unbeaten = (
                state.active == sparsity == np.sum(np.abs(state.x) ** 2 > margin * _runner_up(state) ** 2)
            )
            expected, fitted_noise = min(noise, fitted_noise), _noise(problem, state, known)
            filled = state.active >= (sparsity or 0) or known > 0
            at_floor = stalled and filled and fitted_noise >= schedule.PROGRESS * expected
            if unbeaten or at_floor or _runner_up(state) ** 2 <= exact:
                break
    return state, iteration


def _noise(problem: Conditioned, state: Descent, known: float) -> float:
    return max(state.energy / max(problem.freedom - state.active, 1), known)


def _runner_up(state: Descent) -> float:
    """The largest |c| of a beam at zero."""
    return float(np.abs(state.c[state.x == 0]).max(initial=0))


def solve(
    S: np.ndarray, r: np.ndarray, sparsity: int | None = None, noise_var: float | None = None
) -> tuple[np.ndarray, int]:
    """h (Nt,) for S (L, Nt) and one column r (L,), and the number of iterations."""
    problem = condition(S)
    for v in problem.damped:
        r = r - v * np.vdot(v, r)
    state, iterations = _descend(problem, r, sparsity, noise_var or 0.0)

    support = np.flatnonzero(state.x)
    columns = problem.A[:, support]
    variance = (
        _noise(problem, state, noise_var or 0.0) * np.linalg.inv(columns.conj().T @ columns).diagonal().real
    )
    bar = tuning.SELECTION_BIAS * math.log(len(state.x) / max(len(support), 1)) + problem.doubts[support]
    state.x[support] *= np.maximum(1 - (bar * variance / np.abs(state.x[support]) ** 2) ** 2, 0)
    return state.x * problem.gains / problem.scale, iterations
