"""Gradient projection with a monotone Barzilai-Borwein step (Figueiredo, Nowak and Wright's GPSR-BB)."""

import numpy as np

from streamblocks.estimators.paper.iteration import Iterate
from streamblocks.estimators.paper.problem import PaperProblem, merge, split

_ALPHA_BOUNDS = 1e-10, 1e10


def projection_step(problem: PaperProblem, point: Iterate) -> Iterate:
    """One step on G(z) = |y - Phi x|^2 / 2 + penalty^T z over z >= 0, which never raises G.

    delta = (z - alpha grad G)+ - z
    z    <- z + beta delta, with beta = clip(-delta^T grad G / delta^T B delta, 0, 1)
    alpha = delta^T delta / delta^T B delta
    """
    z, residual, alpha, penalty = point
    gradient = problem.fit_gradient(residual) + penalty
    delta = np.maximum(z - alpha[:, np.newaxis] * gradient, 0) - z
    Phi_delta = problem.Phi.apply(merge(delta))
    curvature = np.vecdot(Phi_delta, Phi_delta)  # delta^T B delta

    beta = np.clip(_ratio(-np.vecdot(delta, gradient), curvature), 0, 1)[:, np.newaxis]
    alpha = np.clip(_ratio(np.vecdot(delta, delta), curvature), *_ALPHA_BOUNDS)
    # Splitting x afresh drops what u and v share, which keeps the fit and cannot raise the penalty.
    return Iterate(split(merge(z + beta * delta)), residual - beta * Phi_delta, alpha, penalty)


def dc_projection_step(problem: PaperProblem, point: Iterate) -> Iterate:
    """The same step after linearising the top-(K,1) norm at z. G then lies on or above F, so F falls."""
    return projection_step(problem, point._replace(penalty=problem.penalty(point.z)))


def _ratio(numerator: np.ndarray, curvature: np.ndarray) -> np.ndarray:
    """Infinite where the curvature is zero."""
    return np.divide(numerator, curvature, out=np.full_like(numerator, np.inf), where=curvature > 0)
