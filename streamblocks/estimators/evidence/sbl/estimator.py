"""Sparse Bayesian learning, for clustered channels whose paths are too many and too close to resolve."""

from __future__ import annotations

from streamblocks.estimators.auto.model_based import EvidenceEstimator
from streamblocks.estimators.measurement.operator import Steering
from streamblocks.estimators.models.dense import Dense
from streamblocks.estimators.models.model import Model


class Sbl(EvidenceEstimator):
    """Learns the power at every half beam and the noise, and returns the posterior mean of H.

    The columns of R share the profile, unless they prove unrelated. `sparsity` is not needed and not used.
    With `memory`, the profile is learned along the stream.

    details: "model", which is "clusters", "learned", "dense", "columns" or "silence", as for `auto`.
    """

    def _models(self, steering: Steering) -> list[Model]:
        from streamblocks.estimators.models.profile.clusters import PLAIN, Clusters
        from streamblocks.estimators.models.profile.learned import Learned

        return [Learned(steering), Clusters(steering, PLAIN), Dense(steering)]
