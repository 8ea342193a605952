"""Newtonized OMP (Mamandipoor, Ramasamy and Madhow, 2016) over any axes, stopped by description length.

Each round adds components at the peaks of the residual's spectrum, moves all positions together, and drops
the components that are no longer needed. `compiled.search` is the same for angles alone.
"""

from __future__ import annotations

import numpy as np

from streamblocks.estimators.models.paths.fitting import ComponentFit

_MOST_ROUNDS = 64


def search(fit: ComponentFit, most: int, most_work: float) -> tuple[ComponentFit, bool]:
    """The best fit of at most so many components, starting from this one; and whether it ended by itself."""
    family, best, failures, ended = fit.family, fit, 0, False
    for _ in range(_MOST_ROUNDS):
        fresh, noise_var = family.peaks(fit)
        fit.noise_var = max(fit.known_noise or noise_var, fit.rounding)
        if ended := not len(fresh):
            break
        kept = fit.significant_positions()
        if len(kept) >= most or (len(fit) and fit.work > most_work):
            ended = best is not fit
            break
        fit = fit.at(np.concatenate([kept, fresh[: most - len(kept)]])).refined(family.steps)
        # While strong components are missing, none looks worth its price. So look a few rounds ahead.
        best, failures = (fit, 0) if fit.cost < best.cost else (best, failures + 1)
        if ended := failures >= family.look_ahead:
            break
    best.work, best.noise_var = fit.work, min(best.noise_var, max(best.residual_var, best.known_noise or 0.0))
    return best.pruned().refined(2 * family.steps - 1), ended
