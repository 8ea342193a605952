"""Choose K and rho by how well a fit to most of the pilots predicts the others.

The choice belongs to the objective and not to its solver, so the fits use the fastest one: Algorithm 3.
"""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from streamblocks.estimators.paper.continuation import FALL, STAGE_TOLERANCE, lower_rho, rho_for_noise
from streamblocks.estimators.paper.iteration import Control, iterate
from streamblocks.estimators.paper.problem import PaperProblem, norm
from streamblocks.estimators.paper.projection import dc_projection_step

_FOLDS = 5
_ITERATIONS_A_FIT = 300
_RHO_STAGES = 40
_PATIENCE = 4  # candidates in a row that may fail to improve before the search ends

_minimise = partial(iterate, dc_projection_step)

# Moves a fold's problem and its fit z on to one candidate, which has a value for each row.
_Refit = Callable[[PaperProblem, np.ndarray, np.ndarray, Control], tuple[PaperProblem, np.ndarray]]


def choose_k(problem: PaperProblem) -> np.ndarray:
    """The K of each row, among numbers of beams about a quarter apart, up to half the pilot length."""

    def refit(
        fit: PaperProblem, z: np.ndarray, K: np.ndarray, control: Control
    ) -> tuple[PaperProblem, np.ndarray]:
        solution, rho = lower_rho(_minimise, fit._replace(K=K), z, rho_for_noise, control)
        return fit._replace(rho=rho), solution.z

    pilots, antennas = problem.Phi.S.shape
    most = max(min(pilots // 2, antennas), 1)
    beams = np.unique(np.minimum(np.rint(2 ** np.arange(0, np.log2(most) + 1 / 3, 1 / 3)), most)).astype(int)
    return _best(problem, np.outer(problem.Phi.parts * beams, np.ones(len(problem.y), int)), refit)


def choose_rho(problem: PaperProblem) -> np.ndarray:
    """The rho of each row, among `problem.rho` and its halvings."""

    def refit(
        fit: PaperProblem, z: np.ndarray, rho: np.ndarray, control: Control
    ) -> tuple[PaperProblem, np.ndarray]:
        return fit, _minimise(fit._replace(rho=rho), z, control).z

    return _best(problem, np.outer(FALL ** np.arange(_RHO_STAGES), problem.rho), refit)


def _best(problem: PaperProblem, candidates: np.ndarray, refit: _Refit) -> np.ndarray:
    """Of `candidates` (count, rows), those with the least held-out error. Each starts from the fit before."""
    rows = len(problem.y)
    folds = [(fit, np.zeros((rows, 2 * fit.Phi.unknowns)), held_out) for fit, held_out in _folds(problem)]
    best, least = np.zeros(rows, int), np.full(rows, np.inf)
    for index, candidate in enumerate(candidates):
        searching = index - best <= _PATIENCE
        if not searching.any():
            break
        control = Control(STAGE_TOLERANCE, searching * _ITERATIONS_A_FIT)
        folds = [(*refit(fit, z, candidate, control), held_out) for fit, z, held_out in folds]
        error = sum(norm(held_out.residual(z)) ** 2 for _, z, held_out in folds)
        better = searching & (error < least)
        best, least = np.where(better, index, best), np.where(better, error, least)
    return candidates[best, np.arange(rows)]


def _folds(problem: PaperProblem) -> Iterator[tuple[PaperProblem, PaperProblem]]:
    """The problems to fit and to score. A pilot's real and imaginary parts are held out together."""

    def on(pilots: np.ndarray) -> PaperProblem:
        return problem._replace(
            Phi=problem.Phi.of_pilots(pilots), y=problem.y[:, np.tile(pilots, problem.Phi.parts)]
        )

    folds = np.arange(len(problem.Phi.S)) % _FOLDS
    for fold in np.unique(folds):
        if problem.Phi.S[folds != fold].any():
            yield on(folds != fold), on(folds == fold)
