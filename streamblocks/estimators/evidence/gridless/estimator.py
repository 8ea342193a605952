"""Newtonized OMP (Mamandipoor, Ramasamy and Madhow) that finds the noise and the number of paths itself."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any

from streamblocks.estimators.auto.model_based import EvidenceEstimator
from streamblocks.estimators.measurement.operator import Steering
from streamblocks.estimators.models.model import Burst, Fit, Model


class Gridless(EvidenceEstimator):
    """Fits h = sum over paths of gain times the array's steering vector, at any angles.

    The columns of R share their angles, unless they prove unrelated. `sparsity` limits the paths a column.
    With `memory`, the search starts from the last burst's angles.

    details, with the strongest path first: "azimuth" and "elevation", (paths,) in radians; "gains",
    (paths, Nr), or (paths, Nr, 2) with two polarisations; and "angles", the phase step from antenna to
    antenna in cycles, (paths,) on a line and (paths, 2) on a panel.
    """

    def _models(self, steering: Steering) -> list[Model]:
        from streamblocks.estimators.models.paths.flat import Paths

        return [Paths(steering, self)]

    @cached_property
    def _describe(self) -> Callable[[Fit, float], dict[str, Any]]:
        from streamblocks.estimators.models.paths.description import Description

        return Description(self._array.geometry).of

    def _prepare(self, burst: Burst) -> None:
        super()._prepare(burst)
        self._describe(self._explain(burst), 1.0)

    def _explain(self, burst: Burst) -> Fit:
        """The channel stays the sum of the paths that are reported."""
        return self._with_blind_spots(burst, self._grouping.explain(burst))

    def _details(self, fit: Fit, scale: float) -> dict[str, Any]:
        return self._describe(fit, scale)
