"""A few paths at any angles."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from streamblocks.estimators.base import ChannelEstimator
from streamblocks.estimators.evidence.gridless.conclusion import conclude, in_user_terms
from streamblocks.estimators.evidence.gridless.search import search
from streamblocks.estimators.evidence.gridless.spectrum import burst_spectrum
from streamblocks.estimators.evidence.gridless.tables import Tables
from streamblocks.estimators.evidence.gridless.tracking import NO_TRACKS, follow
from streamblocks.estimators.evidence.model import Burst, Fit, Model
from streamblocks.estimators.evidence.steering import OVERSAMPLING, Steering
from streamblocks.estimators.sparse.dc_gpsr import DcGpsr

_NO_ANGLES = np.empty(0)
_NO_FORECAST = np.empty((0, 0, 0), complex)
_MOST_PATHS = 60  # the tracker keeps one bit for each
_RETRY_WORK = 1500


class Found(NamedTuple):
    """What `search` returns."""

    angles: np.ndarray
    cost: float
    misfit: float
    rounds: int
    work: float
    ended: bool

    def or_better(self, other: Found) -> Found:
        """The one that costs less, with the effort of both."""
        better = other if other.cost < self.cost + 0.01 else self
        return better._replace(rounds=self.rounds + other.rounds, work=self.work + other.work)


class Paths(Model):
    """Greedy search with Newton refinement. In a stream it starts from the last burst's angles."""

    name = "paths"
    is_quick = True

    def __init__(
        self, steering: Steering, tables: Tables, limited_by: ChannelEstimator | None = None
    ) -> None:
        super().__init__(steering)
        self._tables, self._limited_by = tables, limited_by
        self._most = min(math.ceil(0.4 * steering.pilot_length), steering.antennas, _MOST_PATHS)
        self._seeder = DcGpsr(steering.S, max(self._most * 5 // 8, 1))

    def reset(self) -> None:
        self._angles, self._tracks = _NO_ANGLES, NO_TRACKS
        self._noise_share, self._norm = 0.0, 1.0

    def prepare(self, burst: Burst) -> None:
        list(self._other_starts(burst))
        describe(self.fit(burst, None, 100.0), 1.0)

    def least_work(self, burst: Burst) -> float:
        return 8.0 * len(burst.data)

    def fit(self, burst: Burst, rival: Fit | None, allowance: float) -> Fit:
        found = self._find(burst, rival, max(allowance, 3 * self.least_work(burst)))
        angles, loose, forecast, saved = found.angles, float(len(found.angles)), _NO_FORECAST, 0.0
        if burst.in_stream:
            rescale, self._norm = self._norm / burst.norm, burst.norm
            tracks, noise = self._tracks if 1e-6 < rescale < 1e6 else NO_TRACKS, burst.noise_var or 0.0
            self._tracks, angles, loose, forecast, saved = follow(
                self._tables, burst.data, angles, found.misfit, noise, tracks, rescale
            )
        fit = fit_of(self.name, self._tables, burst, angles, found.misfit, loose, forecast)
        fit.cost, fit.iterations, fit.converged = found.cost - saved, found.rounds, found.ended
        fit.work = found.work + (1 + burst.in_stream) * len(angles)
        fit.shared &= found.ended and len(angles) <= 6
        return fit

    def _find(self, burst: Burst, rival: Fit | None, allowance: float) -> Found:
        most = self._most
        if self._limited_by and self._limited_by.sparsity:
            most = min(most, self._limited_by.sparsity * len(burst.data))
        tables, data, noise = self._tables, burst.data, burst.noise_var or 0.0
        remembered = self._angles if burst.in_stream else _NO_ANGLES

        def search_from(start: np.ndarray, paths: int, spent: float) -> Found:
            return Found(*search(tables, data, start[:paths], remembered, paths, allowance - spent, noise))

        # A path spills over several beams, so paths far behind with a third as many terms will not win.
        trial = most
        if rival and rival.model == "beams" and rival.is_clean(data.shape[1]):
            trial = min(max(int(rival.terms) // 3, 5), most)
        found = search_from(remembered, trial, 0)
        if rival and trial < most and not found.ended:
            if found.cost > rival.cost + 0.7 * data.size:
                return found
            found = found.or_better(search_from(found.angles, most, found.work))
        if len(remembered) and found.misfit > 3 * self._noise_share and 2 * found.work < allowance:
            found = found.or_better(search_from(_NO_ANGLES, most, found.work))
        if self._is_doubtful(found, burst) and 3 * found.work < allowance:
            limit, agreeing = min(found.work + _RETRY_WORK, allowance - found.work), 0
            for start in self._other_starts(burst):
                # A good start shows within a few paths, and a bad one would go on to the limit.
                few = min(max(len(start) + 3, self.steering.pilot_length // 5), most)
                other = search_from(start, few, found.work)
                if few < most and not other.ended and (other.cost < found.cost or len(start) > 1):
                    other = other.or_better(search_from(other.angles, most, found.work + other.work))
                agreeing += abs(other.cost - found.cost) < 1
                found = found.or_better(other)
                if found.work > limit or agreeing == 3 or not self._is_doubtful(found, burst):
                    break
        return found

    def _is_doubtful(self, found: Found, burst: Burst) -> bool:
        """Whether this looks like what a search makes of a burst after a wrong first pick."""
        size = burst.data.size
        all_noise = size * (1 - math.log(size))
        crowding = len(found.angles) / max(self.steering.pilot_length, 24)
        return found.cost > all_noise - 45 or crowding > (1 / 8 if found.misfit > 0.003 else 1 / 5)

    def _other_starts(self, burst: Burst) -> Iterator[np.ndarray]:
        """DC-GPSR's beams, then the lesser peaks of the spectrum: more of them the fewer the pilots."""
        strongest = np.argmax(np.vecdot(burst.data, burst.data).real)
        beams = self._seeder.solve(burst.data[np.newaxis, strongest : strongest + 1], None).channel
        yield np.flatnonzero(beams).astype(float)
        spectrum = burst_spectrum(self._tables, burst.data)[:, : 2 * self.steering.antennas].T.ravel()
        peaks = np.flatnonzero((spectrum > np.roll(spectrum, 1)) & (spectrum >= np.roll(spectrum, -1)))
        count = min(24 * 32**2 // self.steering.pilot_length**2, 32)
        for peak in peaks[np.argsort(-spectrum[peaks], kind="stable")][1 : 1 + count]:
            yield np.array([peak / OVERSAMPLING])

    def learn(self, burst: Burst, own: Fit | None, best: Fit, allowance: float) -> None:
        if own is not None and own.angles is not None:
            self._angles = own.angles if own.cost < best.cost + 0.5 * burst.data.size else _NO_ANGLES
            self._noise_share = min(own.noise_var * burst.data.size, 1.5 * self._noise_share or 0.03)


def fit_of(
    model: str,
    tables: Tables,
    burst: Burst,
    angles: np.ndarray,
    misfit: float,
    loose_angles: float,
    forecast: np.ndarray = _NO_FORECAST,
) -> Fit:
    """The fit of paths at these angles, which leave about `misfit` unexplained. See `conclude`."""
    channel, gains, noise, error, cost, shared = conclude(
        tables, burst.data, angles, misfit, burst.noise_var or 0.0, loose_angles, forecast
    )
    size = burst.data.size
    if loose_angles:  # with many paths for the pilots, some of them fit noise or stand in for several
        error *= 1 + 25 * (max(len(angles) - 2.5, 0) / burst.data.shape[1]) ** 2 / len(burst.data) ** 0.25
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
    angles, gains = in_user_terms(angles, gains, antennas, scale)
    return {"angles": angles, "gains": gains}
