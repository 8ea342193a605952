"""Complex orthogonal matching pursuit, compiled."""

from __future__ import annotations

from collections.abc import Callable

from streamblocks.estimators.dc_gpsr.estimator import SparseEstimator


class Omp(SparseEstimator):
    """Adds, one at a time, the beam that lowers the least-squares residual most (orthogonal least squares).

    It stops when the best beam explains no more than noise would. Given a `sparsity`, it takes that many
    beams and, while they clearly help, up to half as many again; it then keeps the strongest, which undoes
    an early wrong pick. Scaling and the final fit are those of `dc-gpsr`.
    `iterations` counts the beams tried.
    """

    def _kernel(self) -> Callable[..., bool]:
        from streamblocks.estimators.dc_gpsr.omp_kernel import solve

        return solve
