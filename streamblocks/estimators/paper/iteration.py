"""The loop that all five methods share: repeat a step until z stops moving."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from streamblocks.estimators.paper.problem import PaperProblem, norm

_ROUNDING = np.finfo(float).eps


class Iterate(NamedTuple):
    """An iterate, with what a step carries to the next.

    alpha is the next Barzilai-Borwein step, and penalty the weights that DlDC-GPSR's inner loop holds fixed.
    """

    z: np.ndarray
    residual: np.ndarray
    alpha: np.ndarray
    penalty: np.ndarray

    @classmethod
    def at(cls, problem: PaperProblem, z: np.ndarray) -> Iterate:
        return cls(z, problem.residual(z), np.ones(len(z)), problem.penalty(z))

    def rows(self, chosen: np.ndarray) -> Iterate:
        return Iterate(*(values[chosen] for values in self))


class PaperSolution(NamedTuple):
    z: np.ndarray
    iterations: np.ndarray
    converged: np.ndarray


@dataclass
class History:
    """The iterates of a problem with one row."""

    z: list[np.ndarray] = field(default_factory=list)
    rho: list[float] = field(default_factory=list)
    outer: list[bool] = field(default_factory=list)

    def add(self, problem: PaperProblem, z: np.ndarray, outer: bool) -> None:
        self.z.append(z[0].copy())
        self.rho.append(problem.rho[0])
        self.outer.append(outer)


class Control(NamedTuple):
    """When to stop, with one iteration budget a row, and where to record the iterates."""

    tolerance: float
    budget: np.ndarray
    history: History | None = None


Minimiser = Callable[[PaperProblem, np.ndarray, Control], PaperSolution]


def has_settled(
    problem: PaperProblem, z: np.ndarray, previous: np.ndarray, residual: np.ndarray, tolerance: float
) -> np.ndarray:
    """The paper's |z - previous| <= epsilon, with epsilon = tolerance |y - Phi x| / l and above rounding.

    So a noisy run stops once its moves are lost in the noise, and a noiseless one runs to full precision.
    """
    epsilon = tolerance * norm(residual) + _ROUNDING * norm(z)
    return norm(z - previous) <= epsilon / problem.Phi.lipschitz


def iterate(
    step: Callable[[PaperProblem, Iterate], Iterate],
    problem: PaperProblem,
    z: np.ndarray,
    control: Control,
    outer: bool = True,
) -> PaperSolution:
    """Repeat `step` from z. Each row leaves when it has settled or spent its budget."""
    solution = PaperSolution(z.copy(), np.zeros(len(z), int), np.zeros(len(z), bool))
    running = np.flatnonzero(control.budget > 0)
    if not running.size:
        return solution
    problem = problem.rows(running)
    point, count = Iterate.at(problem, z[running]), 0
    while running.size:
        previous, point, count = point.z, step(problem, point), count + 1
        if control.history:
            control.history.add(problem, point.z, outer)
        settled = has_settled(problem, point.z, previous, point.residual, control.tolerance)
        leaving = settled | (count >= control.budget[running])
        if leaving.any():
            rows = running[leaving]
            solution.z[rows] = point.z[leaving]
            solution.iterations[rows] = count
            solution.converged[rows] = settled[leaving]
            running, problem, point = running[~leaving], problem.rows(~leaving), point.rows(~leaving)
    return solution
