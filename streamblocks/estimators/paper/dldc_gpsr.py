"""Algorithm 1 of the paper: double-loop DC-GPSR."""

import numpy as np

from streamblocks.estimators.paper.estimator import PenalisedEstimator
from streamblocks.estimators.paper.iteration import Control, PaperSolution, has_settled, iterate
from streamblocks.estimators.paper.problem import PaperProblem
from streamblocks.estimators.paper.projection import projection_step


class DlDcGpsr(PenalisedEstimator):
    """The outer loop takes a subgradient of the top-(K,1) norm; the inner one solves the convex problem
    that this leaves, by gradient projection. `iterations` counts the inner steps.
    """

    def minimise(self, problem: PaperProblem, z: np.ndarray, control: Control) -> PaperSolution:
        spent, converged = np.zeros(len(z), int), np.zeros(len(z), bool)
        while (budget := np.where(converged, 0, control.budget - spent)).any():
            # `iterate` takes the subgradient at its starting point, and `projection_step` keeps it.
            inner = iterate(projection_step, problem, z, control._replace(budget=budget), outer=False)
            if control.history:
                control.history.outer[-1] = True
            # With an unchanged subgradient, the next convex problem would be the one just solved.
            unchanged = (problem.penalty(inner.z) == problem.penalty(z)).all(axis=1)
            settled = has_settled(problem, inner.z, z, problem.residual(inner.z), control.tolerance)
            converged |= inner.converged & (unchanged | settled)
            z, spent = inner.z, spent + inner.iterations
        return PaperSolution(z, spent, converged)
