"""Bayesian model selection. Each model gives its cost, -ln p(burst | model), and the lowest wins."""

from __future__ import annotations

import math
from collections.abc import Sequence

from streamblocks.estimators.auto.averaging import averaged, decisive_nats
from streamblocks.estimators.auto.budget import Budget
from streamblocks.estimators.backoff import Backoff
from streamblocks.estimators.fit import Burst, Fit
from streamblocks.estimators.models.model import Model, is_resolved, snr_cost

_LONGEST_REST = 256  # bursts
_PACE = 0.2  # of the running mean of the best cost
_UNUSUAL_NATS, _UNUSUAL_DEVIATIONS = 10.0, 4.0  # by which a burst's cost may differ from that mean


class ModelSelection:
    """In a stream, a model that keeps losing decisively backs off until a burst looks unusual."""

    def __init__(self, models: Sequence[Model], budget: Budget) -> None:
        self._models, self._budget = models, budget
        self.reset()

    def reset(self) -> None:
        self._turns = {model: Backoff(_LONGEST_REST) for model in self._models}
        self._order = list(self._models)
        self._usual_model, self._usual_cost = "", math.inf
        for model in self._models:
            model.reset()

    def prepare(self, burst: Burst) -> None:
        """Get every model ready, and show a time budget how long each takes."""
        self._budget.deadline = math.inf
        for model in self._models:
            model.prepare(burst)
            for _ in range(0 if self._budget.seconds is None else 3):
                self._run([model], burst, {})

    def explain(self, burst: Burst) -> Fit:
        if len(self._models) == 1:
            return self._alone(self._models[0], burst)
        fits: dict[Model, Fit] = {}
        if not burst.in_stream:
            self._run(self._models, burst, fits)
            return averaged(burst, fits.values(), _best(fits))

        due = [model for model in self._order if self._turns[model].due()]
        self._run(due, burst, fits)
        waiting = [model for model in self._order if model not in due]
        if not fits or self._is_unusual(best := _best(fits), burst):
            self._run(waiting, burst, fits)
            self._usual_cost = _best(fits).cost
        elif best.angles is not None and not is_resolved(best, burst.data.shape[1]):
            self._run([model for model in waiting if model.is_quick], burst, fits)
        best = _best(fits)
        self._usual_model = best.model
        self._usual_cost += _PACE * (best.cost - self._usual_cost)

        # On subcarriers a search takes many times as long as a kept filter, so a loser backs off faster.
        margin, times = decisive_nats(burst, best), 1 if burst.measurement.is_flat else 3
        for model in self._models:
            if own := fits.get(model):
                self._turns[model].record(lost=own.cost > best.cost + margin, times=times)
            model.learn(burst, own, best, self._budget.begin(model.learns_at_pace_of))
        if self._budget.seconds is not None:
            self._choose_first(fits, burst)
        return averaged(burst, fits.values(), best)

    def _alone(self, model: Model, burst: Burst) -> Fit:
        fit = model.fit(burst, None, math.inf)
        assert fit is not None  # only an earlier fit can make a model decline
        if burst.in_stream:
            model.learn(burst, fit, fit, math.inf)
        return fit

    def _is_unusual(self, best: Fit, burst: Burst) -> bool:
        if best.from_memory and best.model == self._usual_model:  # it has passed its own change test
            return False
        size = burst.data.size
        usual = _UNUSUAL_NATS + _UNUSUAL_DEVIATIONS * size**0.5 + best.volatility * size
        return best.model != self._usual_model or abs(best.cost - self._usual_cost) > usual

    def _choose_first(self, fits: dict[Model, Fit], burst: Burst) -> None:
        """Time may allow only one model. So the winner goes first, unless it leaves room for doubt."""
        first = min(fits, key=lambda model: fits[model].cost)
        if burst.measurement.is_flat and first.is_quick and not is_resolved(fits[first], burst.data.shape[1]):
            others = [model for model in self._models if model.is_quick and model not in fits]
            first = next((model for model in others if not self._turns[model].is_waiting), first)
        self._order = sorted(self._models, key=lambda model: model is not first)

    def _run(self, models: Sequence[Model], burst: Burst, fits: dict[Model, Fit]) -> None:
        for model in models:
            allowance = self._budget.begin(model.name)
            if allowance < model.least_work(burst) and (fits or not model.is_quick):
                continue
            if fit := model.fit(burst, _best(fits) if fits else None, allowance):
                self._budget.end(model.name, fit.work)
                fit.cost += snr_cost(fit.noise_var * burst.data.size) - fit.credit
                fits[model] = fit


def _best(fits: dict[Model, Fit]) -> Fit:
    return min(fits.values(), key=lambda fit: fit.cost)
