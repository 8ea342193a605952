"""Which models may count memory in their evidence."""

from __future__ import annotations

from collections import defaultdict
from itertools import permutations

from streamblocks.estimators.fit import Fit
from streamblocks.estimators.models.model import Model

_PACE = 0.2  # of the running mean
_MOST_NATS = 20.0  # that one burst counts for
_TOLERATED_NATS = 2.0


class MemoryCredit:
    """Keeps the mean log Bayes factor of each pair of models, without memory.

    Any model predicts a burst that repeats the last one, however wrong it is about the antennas between the
    pilots. So only a model that explains bursts as well as the others without memory is credited for it.
    """

    def __init__(self) -> None:
        self._deficits: dict[Model, dict[Model, float]] = defaultdict(dict)

    def is_earned(self, model: Model) -> bool:
        return max(self._deficits[model].values(), default=0.0) < _TOLERATED_NATS

    def record(self, fits: dict[Model, Fit]) -> None:
        unaided = {model: fit.cost + fit.credit for model, fit in fits.items() if not model.needs_memory}
        for model, other in permutations(unaided, 2):
            self._add(model, other, unaided[model] - unaided[other])

    def record_decline(self, declined: Model, fits: dict[Model, Fit]) -> None:
        """That model saw no hope against the best of these."""
        best = min(fits, key=lambda model: fits[model].cost, default=None)
        if best and not declined.needs_memory:
            self._add(best, declined, -_MOST_NATS)

    def _add(self, model: Model, other: Model, deficit: float) -> None:
        deficit = min(max(deficit, -_MOST_NATS), _MOST_NATS)
        usual = self._deficits[model].get(other, deficit)
        self._deficits[model][other] = usual + _PACE * (deficit - usual)
