"""Lets models explain a burst in turn, and blends their fits by evidence."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from streamblocks.estimators.evidence.backoff import Backoff
from streamblocks.estimators.evidence.budget import Budget
from streamblocks.estimators.evidence.model import Burst, Fit, Model, snr_cost

# Costs are approximate, so a gap counts for less than it would between exact posterior odds.
_TEMPERATURE = 4.5
_DECISIVE = 4 * _TEMPERATURE


class Contest:
    """In a stream, a model that keeps losing decisively sits out until a burst looks unlike the last ones."""

    def __init__(self, models: Sequence[Model], budget: Budget) -> None:
        self._models, self._budget = models, budget
        self.reset()

    def reset(self) -> None:
        self._turns = {model: Backoff(64) for model in self._models}
        self._usual_cost = math.inf
        for model in self._models:
            model.reset()

    def explain(self, burst: Burst) -> Fit:
        fits: dict[Model, Fit] = {}
        if not burst.in_stream:
            return blend(self._run(self._models, burst, fits), fits, burst)

        due = [model for model, turn in self._turns.items() if turn.due()]
        best = self._run(due, burst, fits)
        size = burst.data.size
        if best is None or abs(best.cost - self._usual_cost) > 10 + 4 * size**0.5 + best.volatility * size:
            best = self._run([model for model in self._models if model not in due], burst, fits)
            self._usual_cost = best.cost
        self._usual_cost += 0.2 * (best.cost - self._usual_cost)

        for model in self._models:
            own = fits.get(model)
            if own is not None:
                self._turns[model].record(lost=own.cost > best.cost + _DECISIVE)
            stage = "learn " + model.name
            self._budget.end(stage, model.learn(burst, own, best, self._budget.begin(stage)))
        return blend(best, fits, burst)

    def rehearse(self, burst: Burst) -> None:
        """Give every model a turn with no rival to put it off."""
        for model in self._models:
            model.prepare(burst)
            self._run([model], burst, {})
        self.explain(burst)

    def _run(self, models: Sequence[Model], burst: Burst, fits: dict[Model, Fit]) -> Fit:
        """Add these models' fits to `fits`, and return the best of all."""
        best = min(fits.values(), key=lambda fit: fit.cost, default=None)
        for model in models:
            fit = model.fit(burst, best, self._budget.begin(model.name))
            if fit is None:
                continue
            self._budget.end(model.name, fit.work)
            if burst.noise_var is None:
                fit.cost += snr_cost(fit.noise_var * burst.data.size)
            fits[model] = fit
            if best is None or fit.cost < best.cost:
                best = fit
        return best


def blend(best: Fit, fits: dict[Model, Fit], burst: Burst) -> Fit:
    """`best`, changed in place to the weighted mean of the fits that come close to it."""
    close = [fit for fit in fits.values() if fit.cost < best.cost + _DECISIVE]
    if len(close) > 1:
        weights = np.exp([(best.cost - fit.cost) / _TEMPERATURE for fit in close])
        weights /= weights.sum()
        mean = sum(weight * fit.channel for weight, fit in zip(weights, close, strict=True))
        spread = [np.vdot(fit.channel - mean, fit.channel - mean).real for fit in close]
        best.error = float(weights @ [fit.error for fit in close] + weights @ spread / 2)
        best.noise_var = float(weights @ [fit.noise_var for fit in close])
        best.channel = mean
    return best
