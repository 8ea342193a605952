"""Newtonized OMP (Mamandipoor, Ramasamy and Madhow) that finds the noise and the number of paths itself."""

from __future__ import annotations

from typing import Any

from streamblocks.estimators.evidence.estimator import EvidenceEstimator
from streamblocks.estimators.evidence.model import Fit, Model
from streamblocks.estimators.evidence.steering import Steering


class Gridless(EvidenceEstimator):
    """Fits h[n] = sum over paths of gain exp(2j pi n angle) on the antennas n of a uniform linear array.

    The columns of R share their angles, unless they prove unrelated. `sparsity` limits the paths a column.
    With `memory`, the search starts from the last burst's angles.

    details: "angles", (paths,) in [-1/2, 1/2), which is sin(theta) / 2 at half-wavelength spacing, and
    "gains", (paths, Nr) with one column for each of R's. The strongest path comes first.
    """

    def _models(self, steering: Steering) -> list[Model]:
        from streamblocks.estimators.evidence.gridless.paths import Paths, describe
        from streamblocks.estimators.evidence.gridless.tables import build_tables

        self._describe = describe  # imported with numba, and too slow to import for each burst
        return [Paths(steering, build_tables(steering), self)]

    def _details(self, fit: Fit, scale: float) -> dict[str, Any]:
        return self._describe(fit, scale)
