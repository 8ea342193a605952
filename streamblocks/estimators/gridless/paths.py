"""A few paths at any angles."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from streamblocks.estimators.base import ChannelEstimator
from streamblocks.estimators.evidence.model import Burst, Fit, Model
from streamblocks.estimators.evidence.steering import Steering
from streamblocks.estimators.gridless import kernels

_NO_ANGLES = np.empty(0)
_MOST_PATHS = 64


class Paths(Model):
    """Greedy search with Newton refinement. In a stream it starts from the last burst's angles."""

    name = "paths"

    def __init__(self, steering: Steering, limited_by: ChannelEstimator | None = None) -> None:
        super().__init__(steering)
        self._limited_by = limited_by

    def reset(self) -> None:
        self._angles, self._noise_share = _NO_ANGLES, 0.0

    def fit(self, burst: Burst, rival: Fit | None, allowance: float) -> Fit | None:
        if rival is not None and allowance < 6 * len(burst.data):
            return None
        tables, data, noise = self.steering.tables, burst.data, burst.noise_var or 0.0
        most = min(max(self.steering.pilot_length // 2, 1), self.steering.antennas, _MOST_PATHS)
        if self._limited_by and (sparsity := self._limited_by.sparsity):
            most = min(most, sparsity * len(data))
        remembered = self._angles if burst.in_stream else _NO_ANGLES

        # A path takes several beams, so paths that trail far behind with a third as many will not win.
        trial = min(max(int(rival.terms) // 3, 4), most) if rival and rival.model == "beams" else most
        found = kernels.search(tables, data, remembered[:most], remembered, trial, allowance, noise)
        angles, cost, misfit, rounds, work, ended = found
        if rival and trial < most and not ended and cost < rival.cost + 0.5 * data.size:
            found = kernels.search(tables, data, angles, remembered, most, allowance - work, noise)
            angles, cost, misfit, _, _, ended = found
            rounds, work = rounds + found[3], work + found[4]
        if len(remembered) and ended and misfit > 3 * self._noise_share and allowance > 2 * work:
            found = kernels.search(tables, data, _NO_ANGLES, remembered, most, allowance - work, noise)
            rounds, work = rounds + found[3], work + found[4]
            if found[1] < cost:
                angles, cost, misfit, _, _, ended = found

        fit = fit_at(self.name, self.steering, burst, angles, misfit, free_angles=True)
        fit.cost, fit.iterations, fit.converged, fit.work = cost, rounds, ended, work
        fit.shared &= ended and len(angles) <= 6
        return fit

    def learn(self, burst: Burst, own: Fit | None, best: Fit, allowance: float) -> float:
        if own is not None and own.angles is not None:
            self._angles = own.angles if own.cost < best.cost + 0.5 * burst.data.size else _NO_ANGLES
            self._noise_share = min(own.noise_var * burst.data.size, 1.5 * self._noise_share or 0.03)
        return 0.0


def fit_at(
    model: str, steering: Steering, burst: Burst, angles: np.ndarray, misfit: float, *, free_angles: bool
) -> Fit:
    """The fit of paths at these angles, which leave about `misfit` of the burst unexplained."""
    channel, gains, noise, error, cost, shared = kernels.conclude(
        steering.tables, burst.data, angles, misfit, burst.noise_var or 0.0, free_angles
    )
    size = burst.data.size
    if burst.noise_var is not None:  # whatever is left beyond the noise is channel
        error += size * max(noise - burst.noise_var * (1 + 2 / math.sqrt(size)), 0)
    if not len(angles):
        error = max(error, 1e-30)
    return Fit(model, channel, noise, error, cost, len(angles), shared=shared, angles=angles, gains=gains)


def describe(fit: Fit, scale: float) -> dict[str, Any]:
    """The angles and gains of a fit by `Paths`, in the user's terms."""
    columns, antennas = fit.channel.shape
    angles, gains = fit.angles, fit.gains
    if angles is None or gains is None:  # taken apart, or silent: each path belongs to one column
        parts = fit.parts or {}
        angles = np.concatenate([_NO_ANGLES, *(part.angles for part in parts.values())])
        owners = np.repeat(np.array(list(parts), int), [int(part.terms) for part in parts.values()])
        gains = np.zeros((columns, len(angles)), complex)
        gains[owners, np.arange(len(angles))] = np.concatenate([[[]], *(p.gains for p in parts.values())], 1)
    angles, gains = kernels.in_user_terms(angles, gains, antennas, scale)
    return {"angles": angles, "gains": gains}
