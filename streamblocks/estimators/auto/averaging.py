"""Bayesian model averaging: the mean of the models' estimates, weighted by their posterior odds."""

from __future__ import annotations

from collections.abc import Collection

import numpy as np

from streamblocks.estimators.fit import Burst, Fit, energy

# The costs are approximate, so a gap counts for less than it would between exact odds: they are tempered.
# On subcarriers the models differ in many more terms, and the best temperature is higher.
_FLAT_TEMPERATURE, _WIDEBAND_TEMPERATURE, _SAMPLES_A_NAT = 4.5, 40.0, 8
_DECISIVE = 4  # temperatures
_ROUGHER = 10.0  # times the best fit's error: even a small share of such a fit would spoil it


def _temperature(burst: Burst) -> float:
    if burst.measurement.is_flat:
        return _FLAT_TEMPERATURE
    return min(_WIDEBAND_TEMPERATURE, burst.data.size / _SAMPLES_A_NAT)


def decisive_nats(burst: Burst, best: Fit) -> float:
    """The gap from which another fit gets no weight. One that holds memory on subcarriers stands alone."""
    return 0.0 if best.from_memory else _DECISIVE * _temperature(burst)


def averaged(burst: Burst, fits: Collection[Fit], best: Fit) -> Fit:
    """The best fit, changed in place to the weighted mean of those that come close to it."""
    if len(fits) == 1 or (best.delays is None and not burst.measurement.is_flat):
        return best
    bound, roughest = best.cost + decisive_nats(burst, best), _ROUGHER * best.predicted_nmse / best.caution
    close = [best] + [
        fit
        for fit in fits
        if fit is not best
        and fit.cost < bound
        and fit.predicted_nmse / fit.caution <= roughest
        and (fit.delays is None) == (best.delays is None)
    ]
    if len(close) == 1:
        return best
    weights = np.exp([(best.cost - fit.cost) / _temperature(burst) for fit in close])
    weights /= weights.sum()
    for name in ("error", "noise_error", "noise_var", "unknowns", "power"):
        setattr(best, name, float(weights @ [getattr(fit, name) for fit in close]))
    if best.delays is None:
        mean = np.einsum("f,frn->rn", weights, [fit.channel for fit in close])
        best.error += float(weights @ [energy(fit.channel - mean) for fit in close])
        best.channel, best.power = mean, energy(mean)
    else:  # the mean has the taps of all
        best.channel = np.concatenate(
            [weight * fit.channel for weight, fit in zip(weights, close, strict=True)]
        )
        best.delays = np.concatenate([fit.delays for fit in close if fit.delays is not None])
    return best
