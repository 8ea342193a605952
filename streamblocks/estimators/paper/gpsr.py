"""l1-regularised GPSR (Figueiredo, Nowak and Wright), the paper's main baseline."""

import numpy as np

from streamblocks.estimators.paper.estimator import PenalisedEstimator
from streamblocks.estimators.paper.iteration import Control, PaperSolution, iterate
from streamblocks.estimators.paper.problem import PaperProblem
from streamblocks.estimators.paper.projection import projection_step


class Gpsr(PenalisedEstimator):
    """Minimises |y - Phi x|^2 / 2 + rho |x|_1 by gradient projection. `sparsity` is accepted and not used."""

    spares_top_k = False

    def minimise(self, problem: PaperProblem, z: np.ndarray, control: Control) -> PaperSolution:
        return iterate(projection_step, problem, z, control)
