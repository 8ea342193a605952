"""Whether the columns of a flat burst share their paths, as one array's antennas do, or are unrelated.

The first is the multiple measurement vector (MMV) problem. The choice is made by evidence, as for a model.
"""

from __future__ import annotations

import math

import numpy as np

from streamblocks.estimators.auto.budget import Budget
from streamblocks.estimators.auto.selection import ModelSelection
from streamblocks.estimators.backoff import Backoff
from streamblocks.estimators.fit import Burst, Fit

_SAMPLE = 4  # columns that are tried apart before all are
_LONGEST_REST = 64  # bursts between such trials, while they lose
_WORSE = 3.0  # times the expected NMSE, above which a joint fit is doubted
_ONLY_NOISE = 0.5, 3.0  # times the noise: a column whose power lies between these may hold nothing else
_COLUMN_WORK = 100  # in the path search's units: with less for each column, do not take them apart
_OWN_NOISE_NATS = 4.0  # a lone column pays for its own power and noise variance


class ColumnGrouping:
    """Fits a few columns both together and apart, and treats the whole burst in the way that cost less."""

    def __init__(self, models: ModelSelection, budget: Budget) -> None:
        self.models, self._budget = models, budget
        self._retests = Backoff(_LONGEST_REST)
        self._usual_nmse = 0.0

    def reset(self) -> None:
        self.models.reset()
        self._retests.reset()
        self._usual_nmse = 0.0

    def explain(self, burst: Burst) -> Fit:
        columns = len(burst.data)
        if columns == 1 or not burst.measurement.is_flat:
            return self.models.explain(burst)
        together = None
        if burst.in_stream and not self._retests.due():
            together = self.models.explain(burst)
            if together.predicted_nmse < _WORSE * self._usual_nmse:
                return together

        energy = np.vecdot(burst.data, burst.data).real
        order = np.argsort(-energy, kind="stable")[: np.count_nonzero(energy > 1e-200)]
        apart: dict[int, Fit] = {}
        if together is not None or len(order) <= _SAMPLE or self._budget.seconds is not None:
            fit = self._cheaper(burst, order, apart, together or self.models.explain(burst))
        else:
            sample = order[[0, 1, len(order) // 3, 2 * len(order) // 3]]
            trial = self._part(burst, sample)
            related = self._cheaper(burst, sample, apart, trial) is trial
            fit = self.models.explain(burst) if related else self._apart(burst, order, apart)
            if (
                related
                and fit.predicted_nmse > _WORSE * trial.predicted_nmse * energy[sample].mean() * columns
            ):
                fit = self._cheaper(burst, order, apart, fit)
        if burst.in_stream:
            self._retests.record(lost=fit.parts is None)
            self._usual_nmse = fit.predicted_nmse
        return fit

    def _cheaper(self, burst: Burst, columns: np.ndarray, apart: dict[int, Fit], together: Fit) -> Fit:
        if together.shared or self._budget.begin("paths") < _COLUMN_WORK * len(columns):
            return together
        separate = self._apart(burst, columns, apart)
        return separate if separate.cost < together.cost else together

    def _apart(self, burst: Burst, columns: np.ndarray, fits: dict[int, Fit]) -> Fit:
        """Each of `columns`, strongest first, on its own. `fits` keeps those already done."""
        missing = [column for column in columns if column not in fits]
        for done, column in enumerate(missing):
            with self._budget.share(1 / (len(missing) - done)):
                fit = fits[column] = self._part(burst, [column])
                # A receive beam that no path reaches looks like a dense channel, but for its level.
                noise, data = fits[columns[0]].noise_var, burst.data[column]
                faint = _ONLY_NOISE[0] < np.vdot(data, data).real / (noise * len(data)) < _ONLY_NOISE[1]
                if faint and burst.noise_var is None and fit.angles is None:
                    fits[column] = self._part(Burst(burst.data, burst.measurement, noise), [column])
        chosen = [fits[column] for column in columns]
        channel = np.zeros((len(burst.data), chosen[0].channel.shape[1]), complex)
        channel[columns] = [fit.channel[0] for fit in chosen]
        return Fit(
            "columns",
            channel,
            sum(fit.noise_var for fit in chosen) / len(chosen),
            sum(fit.error for fit in chosen),
            sum(fit.cost + _OWN_NOISE_NATS for fit in chosen),
            max(fit.terms for fit in chosen),
            max(fit.iterations for fit in chosen),
            all(fit.converged for fit in chosen),
            noise_error=sum(fit.noise_error for fit in chosen),
            caution=chosen[0].caution,
            unknowns=sum(fit.unknowns for fit in chosen) / len(burst.data),
            parts={column: fits[column] for column in columns},
        )

    def _part(self, burst: Burst, columns: np.ndarray | list[int]) -> Fit:
        """A fit to some columns, without memory, in the units of the whole burst."""
        data = burst.data[columns]
        energy = np.vdot(data, data).real
        noise = None if burst.noise_var is None else min(burst.noise_var / energy, 1e6)
        fit = self.models.explain(Burst(data / energy**0.5, burst.measurement, noise))
        fit.channel *= energy**0.5
        fit.noise_var *= energy
        fit.error, fit.noise_error, fit.power = (
            energy * fit.error,
            energy * fit.noise_error,
            energy * fit.power,
        )
        fit.cost += data.size * math.log(energy)
        if fit.gains is not None:
            fit.gains *= energy**0.5
        return fit
