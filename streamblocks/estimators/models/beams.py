"""A few DFT beams and nothing between them: the paper's channel."""

from __future__ import annotations

import math

import numpy as np

from streamblocks.estimators.base import ChannelEstimator
from streamblocks.estimators.fit import Burst, Fit
from streamblocks.estimators.measurement import Measurement
from streamblocks.estimators.models.model import Model
from streamblocks.estimators.models.paths.compiled.model import beam_solver, fit_of


class Beams(Model):
    """DC-GPSR picks the beams, and they are priced as paths whose angles need no stating."""

    name = "beams"
    is_quick = True

    def __init__(self, measurement: Measurement, limited_by: ChannelEstimator) -> None:
        super().__init__(measurement)
        self._limited_by = limited_by

    def least_work(self, burst: Burst) -> float:
        return len(burst.data)

    def fit(self, burst: Burst, best: Fit | None, allowance: float) -> Fit | None:
        columns, solver = len(burst.data), burst.measurement.table(beam_solver)
        if solver.sparsity != self._limited_by.sparsity:
            solver.sparsity = self._limited_by.sparsity
        solved = solver.solve(burst.data[np.newaxis], burst.noise_var)
        beams = np.flatnonzero(solved.channel[0].any(axis=0))
        angles = self.geometry.beam_angles(beams)
        atoms = len(angles) * self.geometry.polarisations
        if (columns > 1 or atoms > len(beams)) and 2 * atoms > self.pilot_length:
            return None
        misfit = solved.noise_var[0] * burst.data.size + 1e-12
        fit = fit_of(self.name, burst, angles, misfit, looseness=0.0)
        fit.cost -= _saved_by_runs(angles, self.geometry.lines[0].size)
        fit.iterations, fit.converged = solved.iterations.item(), solved.converged.item()
        fit.terms = np.count_nonzero(solved.channel) / columns
        fit.work, fit.shared = columns, False
        return fit


def _saved_by_runs(angles: np.ndarray, beams: int) -> float:
    """Nats saved by naming runs of adjacent beams instead of each beam."""
    count = len(angles)
    if count < 2:
        return 0.0
    runs = 1 + int(np.count_nonzero(np.abs(angles[1:] - angles[:-1]).sum(axis=1) > 1))
    by_runs = _log_choices(beams, runs) + _log_choices(count - 1, runs - 1) + math.log(count)
    return max(_log_choices(beams, count) - by_runs, 0.0)


def _log_choices(total: int, chosen: int) -> float:
    return math.lgamma(total + 1) - math.lgamma(chosen + 1) - math.lgamma(total - chosen + 1)
