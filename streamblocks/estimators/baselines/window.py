"""Keeps the delays in one window, and drops the noise at all others."""

from __future__ import annotations

import numpy as np

from streamblocks._checks import finite_number
from streamblocks.errors import InputError
from streamblocks.estimators.baselines.delay_spectrum import DelaySpectrum
from streamblocks.estimators.baselines.wiener import filtered, spectrum_of
from streamblocks.estimators.fit import Burst, Fit
from streamblocks.estimators.per_burst import BurstEstimator
from streamblocks.phy import Pilots

_FALSE_ALARMS = 0.003  # bursts in which noise alone widens the window


class DelayWindowed(BurstEstimator):
    """Fits a channel of even power across a window of delays. Unlike a DFT, it suits the band's edges.

    start, end: of the window, in taps; by default the first and the last delay that stand above the noise

    `sparsity` is accepted and not used.
    """

    _predicts = False

    def __init__(
        self,
        pilots: Pilots,
        sparsity: int | None = None,
        *,
        start: float | None = None,
        end: float | None = None,
    ) -> None:
        super().__init__(pilots, sparsity)
        self._start = None if start is None else finite_number("start", start)
        self._end = None if end is None else finite_number("end", end)
        if start is not None and end is not None and end < start:
            raise InputError(f"the window's end {end:g} is before its start {start:g}")
        if edges := [edge for edge in (start, end) if edge is not None]:
            window = pilots.delay_window
            assert window is not None
            if min(edges) < window.start or max(edges) > window.end:
                raise InputError(f"start and end must be among the {window}, which these pilots tell apart")

    def _fit(self, burst: Burst) -> Fit:
        table = burst.measurement.table(DelaySpectrum)
        folded, delays = table.groups.fold(burst.data), table.grid.delays
        spectrum = spectrum_of(table, folded, burst.noise_var)
        clear = delays[
            spectrum.power >= min(spectrum.level(_FALSE_ALARMS / len(delays)), spectrum.power.max())
        ]
        start = clear[0] if self._start is None else self._start
        end = max(clear[-1] if self._end is None else self._end, start)
        is_inside = np.abs(delays - (start + end) / 2) <= (end - start) / 2 + table.grid.spacing
        excess = max(float(spectrum.power[is_inside].mean()) - spectrum.noise_var, 0.0)
        return filtered(table, folded, excess * is_inside, spectrum)
