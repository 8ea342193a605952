"""The default rho: start high and lower it in stages to a few noise deviations.

The paper gives no value. A small fixed rho is slow and a large one sticks in local minima. Each stage is
the published algorithm at a fixed rho, started from the stage before.
"""

from collections.abc import Callable

import numpy as np

from streamblocks.estimators.paper.iteration import Control, Minimiser, PaperSolution
from streamblocks.estimators.paper.problem import PaperProblem, merge, norm

FALL = 0.5
STAGE_TOLERANCE = 0.03
_CLOSE_ENOUGH = 0.9
_LOWEST = 1e-16  # of the starting rho: below it, the penalty is lost in rounding
_FULLEST = 0.8  # nonzero entries a measurement: a fuller fit follows the noise, and converges slowly

# The final rho in noise deviations, chosen on the paper's setting over pilot lengths and SNRs.
_DC_DEVIATIONS = 2.2
_L1_DEVIATIONS = 1.2

Target = Callable[[PaperProblem, np.ndarray], np.ndarray]
"""The rho at which to stop, given the iterates z."""


def residual_variance(problem: PaperProblem, z: np.ndarray) -> np.ndarray:
    """The noise variance of a real measurement: |y - Phi x|^2 over the degrees of freedom left."""
    freedom = np.maximum(problem.Phi.measurements - np.count_nonzero(merge(z), axis=1), 1)
    return norm(problem.residual(z)) ** 2 / freedom


def rho_for_noise(problem: PaperProblem, z: np.ndarray, variance: np.ndarray | None = None) -> np.ndarray:
    """The default target, from the variance of a real measurement or, without it, from the residual."""
    if variance is None:
        variance = norm(problem.residual(z)) ** 2 / problem.Phi.measurements
    return np.where(problem.K > 0, _DC_DEVIATIONS, _L1_DEVIATIONS) * np.sqrt(variance)


def lower_rho(
    minimise: Minimiser, problem: PaperProblem, z: np.ndarray, target: Target, control: Control
) -> tuple[PaperSolution, np.ndarray]:
    """Lower `problem.rho` to the target, solving each stage roughly and the last in full. Also gives rho."""
    lowest = _LOWEST * problem.largest_useful_rho()
    spent, falling = np.zeros(len(z), int), np.ones(len(z), bool)
    while falling.any():
        budget = np.where(falling, control.budget - spent, 0)
        z, iterations, _ = minimise(problem, z, control._replace(tolerance=STAGE_TOLERANCE, budget=budget))
        spent += iterations
        rho = np.maximum(np.maximum(FALL * problem.rho, lowest), target(problem, z))
        falling &= (rho < _CLOSE_ENOUGH * problem.rho) & (spent < control.budget)
        falling &= np.count_nonzero(merge(z), axis=1) < _FULLEST * problem.Phi.measurements
        problem = problem._replace(rho=np.where(falling, rho, problem.rho))
    z, iterations, converged = minimise(problem, z, control._replace(budget=control.budget - spent))
    return PaperSolution(z, spent + iterations, converged), problem.rho
