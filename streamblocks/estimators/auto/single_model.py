"""The methods that keep to one kind of model: `gridless` to paths, and `sbl` to power profiles."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any

from streamblocks.estimators.auto.model_based import ModelBased
from streamblocks.estimators.fit import Burst, Fit
from streamblocks.estimators.measurement import Measurement
from streamblocks.estimators.models.delay_profile import DelayProfile
from streamblocks.estimators.models.dense import Dense
from streamblocks.estimators.models.model import Model
from streamblocks.estimators.models.paths.model import Paths, Taps


class Gridless(ModelBased):
    """Newtonized OMP (Mamandipoor, Ramasamy and Madhow) that finds the noise and the number of paths itself.

    It fits h = sum over paths of gain times the array's steering vector, at any angles and delays. The
    columns of R share their paths, unless they prove unrelated. `sparsity` limits the paths a column. With
    `memory`, the search starts from the last burst's paths, and the channel is smoothed along the stream.

    details, of the burst's own paths, strongest first: "azimuth" and "elevation", (paths,) in radians;
    "gains", (paths, Nr), or (paths, Nr, 2) with two polarisations; "angles", the phase step from antenna to
    antenna in cycles, (paths,) on a line and (paths, 2) on a panel; and on subcarriers "delays", in taps.
    """

    def _models(self, measurement: Measurement) -> list[Model]:
        if not measurement.is_flat:
            return [(Paths if self.antennas > 1 else Taps)(measurement, self, with_profiles=False)]
        from streamblocks.estimators.models.paths.compiled.model import FlatPaths

        return [FlatPaths(measurement, self)]

    @cached_property
    def _describe(self) -> Callable[[Fit, float], dict[str, Any]]:
        from streamblocks.estimators.models.paths.description import Description

        return Description(self._array.geometry).of

    def _prepare(self, burst: Burst) -> None:
        super()._prepare(burst)
        self._details(self._explain(burst), 1.0)

    def _allow_for_residual(self, burst: Burst, fit: Fit) -> None:
        """The channel stays the sum of the paths that are reported."""

    def _details(self, fit: Fit, scale: float) -> dict[str, Any]:
        return self._describe(fit, scale)


class Sbl(ModelBased):
    """Sparse Bayesian learning, for clustered channels whose paths are too many and too close to resolve.

    It learns the power at every half beam and the noise, and returns the posterior mean of H. On subcarriers
    each tap or path has such a profile. The columns of R share it, unless they prove unrelated. `sparsity` is
    not needed and not used. With `memory`, the profile is learned along the stream.

    details: "model", as for `auto`.
    """

    def _models(self, measurement: Measurement) -> list[Model]:
        if not measurement.is_flat:
            paths = [Paths(measurement)] * (self.antennas > 1)
            return [Taps(measurement), *paths, DelayProfile(measurement)]
        from streamblocks.estimators.models.profile.clusters import PLAIN, Clusters
        from streamblocks.estimators.models.profile.learned import Learned

        return [Learned(measurement), Clusters(measurement, PLAIN), Dense(measurement)]
