"""Lets models explain a burst in turn, and blends their fits by evidence."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from streamblocks.estimators.auto.backoff import Backoff
from streamblocks.estimators.auto.budget import Budget
from streamblocks.estimators.evidence.standings import Standings
from streamblocks.estimators.models.model import Burst, Fit, Model, snr_cost

# Costs are approximate, so a gap counts for less than it would between exact posterior odds.
_TEMPERATURE = 4.5
_LONGEST_REST = 256  # bursts
_DECISIVE = 4 * _TEMPERATURE


class Contest:
    """In a stream, a model that keeps losing decisively sits out until a burst looks unlike the last ones."""

    def __init__(self, models: Sequence[Model], budget: Budget) -> None:
        self._models, self._budget = models, budget
        self.reset()

    def reset(self) -> None:
        self._turns = {model: Backoff(_LONGEST_REST) for model in self._models}
        self._order = list(self._models)
        self._usual_model, self._usual_cost = "", math.inf
        self._standings = Standings()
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
            return _blend(fits)

        due = [model for model in self._order if self._turns[model].due()]
        self._run(due, burst, fits)
        resting = [model for model in self._order if model not in due]
        if not fits or self._is_unusual(best := _best(fits), burst):
            self._run(resting, burst, fits)
            self._usual_cost = _best(fits).cost
        elif best.angles is not None and not best.is_clean(burst.data.shape[1]):
            self._run([model for model in resting if model.is_quick], burst, fits)
        best = _best(fits)
        self._standings.record(fits)
        self._usual_model = best.model
        self._usual_cost += 0.2 * (best.cost - self._usual_cost)

        for model in self._models:
            if own := fits.get(model):
                self._turns[model].record(lost=own.cost > best.cost + _DECISIVE)
            model.learn(burst, own, best, self._budget.begin(model.learns_at_pace_of))
        if self._budget.seconds is not None:
            self._choose_leader(fits, burst)
        return _blend(fits)

    def _alone(self, model: Model, burst: Burst) -> Fit:
        fit = model.fit(burst, None, math.inf)
        assert fit is not None  # only a rival can make a model decline
        if burst.in_stream:
            model.learn(burst, fit, fit, math.inf)
        return fit

    def _is_unusual(self, best: Fit, burst: Burst) -> bool:
        size = burst.data.size
        usual = 10 + 4 * size**0.5 + best.volatility * size
        return best.model != self._usual_model or abs(best.cost - self._usual_cost) > usual

    def _choose_leader(self, fits: dict[Model, Fit], burst: Burst) -> None:
        """Time may allow only one model. So the winner goes first, unless it leaves room for doubt."""
        leader = min(fits, key=lambda model: fits[model].cost)
        if leader.is_quick and not fits[leader].is_clean(burst.data.shape[1]):
            others = [model for model in self._models if model.is_quick and model not in fits]
            leader = next((model for model in others if not self._turns[model].resting), leader)
        self._order = sorted(self._models, key=lambda model: model is not leader)

    def _run(self, models: Sequence[Model], burst: Burst, fits: dict[Model, Fit]) -> None:
        for model in models:
            allowance = self._budget.begin(model.name)
            if allowance < model.least_work(burst) and (fits or not model.is_quick):
                continue
            if fit := model.fit(burst, _best(fits) if fits else None, allowance):
                self._budget.end(model.name, fit.work)
                if not self._standings.has_earned_credit(model):
                    fit.credit = 0.0
                fit.cost += snr_cost(fit.noise_var * burst.data.size) - fit.credit
                fits[model] = fit
            elif burst.in_stream:
                self._standings.concede(model, fits)


def _best(fits: dict[Model, Fit]) -> Fit:
    return min(fits.values(), key=lambda fit: fit.cost)


def _blend(fits: dict[Model, Fit]) -> Fit:
    """The best fit, changed in place to the weighted mean of those that come close to it."""
    best = _best(fits)
    close = [fit for fit in fits.values() if fit.cost < best.cost + _DECISIVE]
    if len(close) > 1:
        # Even a small share of a fit that is far rougher would spoil the best.
        close = [
            fit
            for fit in close
            if fit.predicted_nmse / fit.caution <= 10 * best.predicted_nmse / best.caution
        ]
        weights = np.exp([(best.cost - fit.cost) / _TEMPERATURE for fit in close])
        weights /= weights.sum()
        mean = np.einsum("f,fcn->cn", weights, [fit.channel for fit in close])
        spread = [np.vdot(fit.channel - mean, fit.channel - mean).real for fit in close]
        best.error = float(weights @ [fit.error for fit in close] + weights @ spread)
        best.noise_var = float(weights @ [fit.noise_var for fit in close])
        best.unknowns = float(weights @ [fit.unknowns for fit in close])
        best.channel = mean
    return best
