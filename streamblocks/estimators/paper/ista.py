"""Iterative shrinkage-thresholding, the paper's second l1 baseline."""

import numpy as np

from streamblocks.estimators.paper.estimator import PenalisedEstimator
from streamblocks.estimators.paper.iteration import Control, Iterate, PaperSolution, iterate
from streamblocks.estimators.paper.problem import PaperProblem, merge, mirror


class Ista(PenalisedEstimator):
    """x <- soft(x + Phi^T (y - Phi x) / l, rho / l). `sparsity` is accepted and not used."""

    spares_top_k = False

    def minimise(self, problem: PaperProblem, z: np.ndarray, control: Control) -> PaperSolution:
        return iterate(_shrinkage_step, problem, z, control)


def _shrinkage_step(problem: PaperProblem, point: Iterate) -> Iterate:
    step = 1 / problem.Phi.lipschitz
    moved = merge(point.z) + step * problem.Phi.adjoint(point.residual)
    z = np.maximum(mirror(moved) - step * problem.rho[:, np.newaxis], 0)  # soft thresholding, split
    return point._replace(z=z, residual=problem.residual(z))
