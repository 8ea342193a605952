"""Which models would be winning without memory."""

from __future__ import annotations

from collections import defaultdict
from itertools import permutations

from streamblocks.estimators.models.model import Fit, Model

_PACE = 0.2
_MOST_NATS = 20.0  # that one burst counts for
_TOLERATED_NATS = 2.0


class Standings:
    """Any model foretells a burst that repeats the last one, however wrong it is about the antennas between
    the pilots. So memory's credit goes only to a model that explains bursts as well as its rivals without it.
    """

    def __init__(self) -> None:
        self._deficits: dict[Model, dict[Model, float]] = defaultdict(dict)

    def has_earned_credit(self, model: Model) -> bool:
        return max(self._deficits[model].values(), default=0.0) < _TOLERATED_NATS

    def record(self, fits: dict[Model, Fit]) -> None:
        unaided = {model: fit.cost + fit.credit for model, fit in fits.items() if not model.is_prediction}
        for model, rival in permutations(unaided, 2):
            self._add(model, rival, unaided[model] - unaided[rival])

    def concede(self, rival: Model, fits: dict[Model, Fit]) -> None:
        """`rival` saw no hope against the best of these."""
        leader = min(fits, key=lambda model: fits[model].cost, default=None)
        if leader and not rival.is_prediction:
            self._add(leader, rival, -_MOST_NATS)

    def _add(self, model: Model, rival: Model, deficit: float) -> None:
        deficit = min(max(deficit, -_MOST_NATS), _MOST_NATS)
        usual = self._deficits[model].get(rival, deficit)
        self._deficits[model][rival] = usual + _PACE * (deficit - usual)
