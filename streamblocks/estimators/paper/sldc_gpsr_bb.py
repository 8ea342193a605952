"""Algorithm 3 of the paper: single-loop DC-GPSR with a monotone Barzilai-Borwein step."""

import numpy as np

from streamblocks.estimators.paper.estimator import PenalisedEstimator
from streamblocks.estimators.paper.iteration import Control, PaperSolution, iterate
from streamblocks.estimators.paper.problem import PaperProblem
from streamblocks.estimators.paper.projection import dc_projection_step


class SlDcGpsrBb(PenalisedEstimator):
    """Takes a new subgradient of the top-(K,1) norm before every gradient projection step."""

    def minimise(self, problem: PaperProblem, z: np.ndarray, control: Control) -> PaperSolution:
        return iterate(dc_projection_step, problem, z, control)
