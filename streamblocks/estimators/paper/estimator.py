"""What Wu and Cheng's three DC algorithms and two l1 baselines share: real form, scaling, K and rho.

The model is R = S H + noise, and y = Phi x + noise is one column of it in real numbers. |x|_{K,1} is the sum
of the K largest magnitudes, so the penalty is a difference of convex (DC) functions that vanishes on K-sparse
x. The solvers work on z = [u, v] >= 0 with x = u - v, and l is the gradient's Lipschitz constant.
"""

from __future__ import annotations

from abc import abstractmethod
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from streamblocks._checks import finite_number, positive_number, whole_number
from streamblocks.errors import InputError
from streamblocks.estimators.columnwise import Column, ColumnwiseEstimator
from streamblocks.estimators.paper.continuation import (
    FALL,
    Target,
    lower_rho,
    residual_variance,
    rho_for_noise,
)
from streamblocks.estimators.paper.cross_validation import choose_k, choose_rho
from streamblocks.estimators.paper.iteration import Control, History, PaperSolution
from streamblocks.estimators.paper.problem import PaperProblem, merge
from streamblocks.estimators.paper.real_form import RealForm, join_parts, stack_parts
from streamblocks.estimators.paper.trace import Trace

TOLERANCE = 1e-3
MAX_ITERATIONS = 20_000


class PenalisedEstimator(ColumnwiseEstimator):
    """Minimises |y - Phi x|^2 / 2 + rho (|x|_1 - |x|_{K,1}) for each column of R, from x = 0.

    A real S with a real column is solved as the plain real problem that it is, with K = `sparsity`.
    Otherwise x = [Re h; Im h] and K = 2 `sparsity`. Without `sparsity`, K is cross-validated.

    rho:            None lowers it in stages to a multiple of the noise deviation; "cv" lowers it to a
                    cross-validated value; a number, in the units of S^H R, is used from the first step
    tolerance:      stop when |z - previous z| <= tolerance |y - Phi x| / l, for unit-norm columns
    max_iterations: for a column, over all stages
    trace:          record every iteration

    `details` holds "rho", "K" and, if asked for, "trace" (a `Trace`): one value, or a list when Nr > 1.
    """

    spares_top_k = True
    """Whether the K largest entries go unpenalised. False for the l1 methods, whose K is 0."""

    def __init__(
        self,
        S: ArrayLike,
        sparsity: int | None = None,
        *,
        rho: float | str | None = None,
        tolerance: float = TOLERANCE,
        max_iterations: int = MAX_ITERATIONS,
        trace: bool = False,
    ) -> None:
        super().__init__(S, sparsity)
        if isinstance(rho, str) and rho != "cv":
            raise InputError(f'rho must be a number, "cv" or None, not {rho!r}')
        self.rho = rho if rho is None or isinstance(rho, str) else positive_number("rho", rho)
        self.tolerance = finite_number("tolerance", tolerance, 0)
        self.max_iterations = whole_number("max_iterations", max_iterations, high=2**31)
        self.trace = bool(trace)

    @abstractmethod
    def minimise(self, problem: PaperProblem, z: np.ndarray, control: Control) -> PaperSolution:
        """The algorithm: descend from z at the problem's fixed rho and K."""

    @cached_property
    def _real(self) -> RealForm:
        return RealForm(self.unit_S, parts=1)

    @cached_property
    def _complex(self) -> RealForm:
        return RealForm(self.unit_S, parts=2)

    def solve_columns(self, r: np.ndarray, noise_var: np.ndarray | None, peak: np.ndarray) -> list[Column]:
        is_complex = r.imag.any(axis=1) | np.iscomplexobj(self.S)
        if len(r) > 1 and (self.trace or is_complex.any() != is_complex.all()):
            # A trace follows one column, and real and complex columns need different Phi.
            variances = [None] * len(r) if noise_var is None else noise_var[:, np.newaxis]
            singles = zip(r[:, np.newaxis], variances, peak[:, np.newaxis], strict=True)
            return [self.solve_columns(*single)[0] for single in singles]

        Phi, y = (self._complex, stack_parts(r)) if is_complex.all() else (self._real, r.real.copy())
        history = History() if self.trace else None
        problem, (z, iterations, converged) = self._recover(Phi, y, noise_var, peak, history)
        details: list[dict[str, Any]] = [
            {"rho": rho, "K": K}
            for rho, K in zip((problem.rho * peak * self.gain).tolist(), problem.K.tolist(), strict=True)
        ]
        if history:
            details[0]["trace"] = self._trace(problem, history, peak[0])
        variance = Phi.parts * residual_variance(problem, z)
        return list(map(Column, _channel(Phi, z), variance, iterations, converged, details))

    def _recover(
        self,
        Phi: RealForm,
        y: np.ndarray,
        noise_var: np.ndarray | None,
        peak: np.ndarray,
        history: History | None,
    ) -> tuple[PaperProblem, PaperSolution]:
        """Each row of y is a column of R over its `peak`. Returns the problem with its last K and rho."""
        problem = PaperProblem(Phi, y, np.zeros(len(y)), np.zeros(len(y), int))
        problem = problem._replace(rho=FALL * problem.largest_useful_rho())  # continuation's first stage
        if self.spares_top_k:
            K = choose_k(problem) if self.sparsity is None else np.full(len(y), Phi.parts * self.sparsity)
            problem = problem._replace(K=K)
        if isinstance(self.rho, float):
            problem = problem._replace(rho=self.rho / peak / self.gain)

        z = np.zeros((len(y), 2 * Phi.unknowns))
        control = Control(self.tolerance, np.full(len(y), self.max_iterations), history)
        if history:
            history.add(problem, z, outer=True)
        if isinstance(self.rho, float):
            return problem, self.minimise(problem, z, control)

        target: Target
        if self.rho == "cv":
            chosen = choose_rho(problem)
            target = lambda problem, z: chosen  # noqa: E731
        else:
            variance = None if noise_var is None else noise_var / Phi.parts
            target = partial(rho_for_noise, variance=variance)
        solution, rho = lower_rho(self.minimise, problem, z, target, control)
        return problem._replace(rho=rho), solution

    def _trace(self, problem: PaperProblem, history: History, peak: float) -> Trace:
        z, rho = np.array(history.z), np.array(history.rho)
        steps = problem.rows(np.zeros(len(z), int))._replace(rho=rho)
        return Trace(
            channel=_channel(problem.Phi, z) * (peak / self.gain),
            objective=steps.objective(z) * peak**2,
            l1_objective=steps._replace(K=0 * steps.K).objective(z) * peak**2,
            rho=rho * peak * self.gain,
            outer=np.array(history.outer),
        )


def _channel(Phi: RealForm, z: np.ndarray) -> np.ndarray:
    return join_parts(merge(z)) if Phi.parts == 2 else merge(z)
