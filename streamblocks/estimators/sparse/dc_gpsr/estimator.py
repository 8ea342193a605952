"""DC-GPSR (Wu and Cheng): gradient projection on a difference-of-convex penalty."""

from __future__ import annotations

from collections.abc import Callable

from streamblocks.estimators.dc_gpsr.estimator import SparseEstimator


class DcGpsr(SparseEstimator):
    """Minimises |r - S h|^2 / 2 + rho (|h|_1 - |h|_{K,1}) for each column r of R.

    |h|_{K,1} sums the K largest complex magnitudes, so only the other beams are penalised. K is `sparsity`,
    or is picked from the data. rho is lowered to the noise level as the iteration runs, and the result is
    a least-squares fit on at most K beams. `iterations` counts gradient projections.
    """

    def _kernel(self) -> Callable[..., bool]:
        from streamblocks.estimators.dc_gpsr.descent import solve

        return solve
