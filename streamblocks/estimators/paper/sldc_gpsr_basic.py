"""Algorithm 2 of the paper: single-loop DC-GPSR with a fixed step."""

import numpy as np
from numpy.typing import ArrayLike

from streamblocks.errors import InputError
from streamblocks.estimators.paper.estimator import MAX_ITERATIONS, TOLERANCE, PenalisedEstimator
from streamblocks.estimators.paper.iteration import Control, Iterate, PaperSolution, iterate
from streamblocks.estimators.paper.problem import PaperProblem
from streamblocks.estimators.paper.top_k import top_k_indicator

_CURVATURES = {"1/l": 1, "1/2l": 2}


class SlDcGpsrBasic(PenalisedEstimator):
    """(a) dg = l z - B z + q + rho 1_K;  (b) z <- ((dg - rho 1) / l)+.

    `step` is "1/l", as printed, or "1/2l": lambda_max(B) is 2 l, so only that step is proved to descend.
    """

    def __init__(
        self,
        S: ArrayLike,
        sparsity: int | None = None,
        *,
        step: str = "1/l",
        rho: float | str | None = None,
        tolerance: float = TOLERANCE,
        max_iterations: int = MAX_ITERATIONS,
        trace: bool = False,
    ) -> None:
        super().__init__(
            S, sparsity, rho=rho, tolerance=tolerance, max_iterations=max_iterations, trace=trace
        )
        if step not in list(_CURVATURES):
            raise InputError(f'step must be "1/l" or "1/2l", not {step!r}')
        self.step = step

    def minimise(self, problem: PaperProblem, z: np.ndarray, control: Control) -> PaperSolution:
        return iterate(self._dc_step, problem, z, control)

    def _dc_step(self, problem: PaperProblem, point: Iterate) -> Iterate:
        curvature = _CURVATURES[self.step] * problem.Phi.lipschitz
        z, rho = point.z, problem.rho[:, np.newaxis]
        dg = curvature * z - problem.fit_gradient(point.residual) + rho * top_k_indicator(z, problem.K)
        z = np.maximum((dg - rho) / curvature, 0)
        return point._replace(z=z, residual=problem.residual(z))
