"""Sparse Bayesian learning, for clustered channels whose paths are too many and too close to resolve."""

from __future__ import annotations

from streamblocks.estimators.evidence.estimator import EvidenceEstimator
from streamblocks.estimators.evidence.model import Model
from streamblocks.estimators.evidence.sbl.dense import Dense
from streamblocks.estimators.evidence.steering import Steering


class Sbl(EvidenceEstimator):
    """Learns the power at every half beam and the noise, and returns the posterior mean of H.

    The columns of R share the profile, unless they prove unrelated. `sparsity` is not needed and not used.
    With `memory`, the profile is learned along the stream.

    details: "model", which is "clusters", "learned", "dense", "columns" or "silence", as for `auto`.
    """

    def _models(self, steering: Steering) -> list[Model]:
        from streamblocks.estimators.evidence.sbl.clusters import PLAIN, Clusters
        from streamblocks.estimators.evidence.sbl.learned import Learned

        return [Learned(steering), Clusters(steering, PLAIN), Dense(steering)]
