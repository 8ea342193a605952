"""A few paths at any angles."""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from streamblocks.estimators.base import ChannelEstimator
from streamblocks.estimators.evidence.gridless.tracking import NO_TRACKS, follow
from streamblocks.estimators.measurement.operator import Steering
from streamblocks.estimators.models.model import Burst, Fit, Model, overfitting
from streamblocks.estimators.models.paths.compiled.posterior import conclude
from streamblocks.estimators.models.paths.compiled.search import burst_spectrum, search
from streamblocks.estimators.models.paths.compiled.tables import Scan, build_tables, parameters_per_path
from streamblocks.estimators.sparse.dc_gpsr import DcGpsr

_NO_FORECAST = np.empty((0, 0, 0), complex)
_MOST_PATHS = 60  # the tracker keeps one bit for each
_MOST_UNKNOWNS = 0.6  # of the pilots
_ON_A_LINE = 1.5  # the unknowns of a path on a linear array, in which `terms` are counted
_RETRY_WORK = 1500
_SAME_PEAK = 0.6  # beams
_FAVOUR_PACE, _IN_FAVOUR = 0.1, 0.5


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

    def __init__(self, steering: Steering, limited_by: ChannelEstimator | None = None) -> None:
        geometry = steering.geometry
        self._no_angles = np.empty((0, geometry.axes))
        super().__init__(steering)
        self._limited_by = limited_by
        self._terms_per_path = parameters_per_path(geometry) / _ON_A_LINE
        affordable = math.ceil(_MOST_UNKNOWNS * self.pilot_length / parameters_per_path(geometry) - 1e-9)
        self._most = min(affordable, geometry.lines[0].size, _MOST_PATHS)

    def reset(self) -> None:
        self._angles, self._tracks = self._no_angles, NO_TRACKS
        self._noise_share, self._norm, self._favour = 0.0, 1.0, 1.0

    def prepare(self, burst: Burst) -> None:
        list(self._other_starts(burst))
        self.fit(burst, None, 100.0)

    def least_work(self, burst: Burst) -> float:
        return 8.0 * len(burst.data)

    def fit(self, burst: Burst, rival: Fit | None, allowance: float) -> Fit:
        found = self._find(burst, rival, max(allowance, 3 * self.least_work(burst)))
        angles, looseness, forecast, saved = found.angles, 1.0, _NO_FORECAST, 0.0
        if burst.in_stream:
            rescale, self._norm = self._norm / burst.norm, burst.norm
            tracks, noise = self._tracks if 1e-6 < rescale < 1e6 else NO_TRACKS, burst.noise_var or 0.0
            lines = burst.steering.table(build_tables).lines
            self._tracks, angles, looseness, forecast, saved = follow(
                lines, burst.data, angles, found.misfit, noise, tracks, rescale
            )
        fit = fit_of(self.name, burst, angles, found.misfit, looseness, forecast)
        fit.credit, fit.iterations, fit.converged = fit.cost - found.cost + saved, found.rounds, found.ended
        fit.work = found.work + (1 + burst.in_stream) * len(angles)
        fit.shared &= found.ended and len(angles) <= 6
        return fit

    def _find(self, burst: Burst, rival: Fit | None, allowance: float) -> Found:
        most = self._most
        if self._limited_by and self._limited_by.sparsity:
            most = min(most, self._limited_by.sparsity * len(burst.data))
        tables, data, noise = burst.steering.table(build_tables), burst.data, burst.noise_var or 0.0
        # Where the same residual comes again, remembered paths would pile up on it.
        remembered = self._angles if burst.in_stream and not burst.misses_again else self._no_angles

        def search_from(start: np.ndarray, paths: int, spent: float) -> Found:
            work = allowance - spent
            return Found(
                *search(tables.lines, tables.scan, data, start[:paths], remembered, paths, work, noise)
            )

        if burst.in_stream and self._favour < _IN_FAVOUR:  # only look whether a few paths would do
            return search_from(remembered, max(most // 2, 1), 0)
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
            found = found.or_better(search_from(self._no_angles, most, found.work))
        if self._is_doubtful(found, burst) and 3 * found.work < allowance:
            limit, agreeing = min(found.work + _RETRY_WORK, allowance - found.work), 0
            for start in self._other_starts(burst):
                # A good start shows within a few paths, and a bad one would go on to the limit.
                few = min(max(len(start) + 3, int(self.pilot_length / 5 / self._terms_per_path)), most)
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
        crowding = len(found.angles) * self._terms_per_path / max(self.pilot_length, 24)
        return found.cost > all_noise - 45 or crowding > (1 / 8 if found.misfit > 0.003 else 1 / 5)

    def _other_starts(self, burst: Burst) -> Iterator[np.ndarray]:
        """DC-GPSR's beams, then the lesser peaks of the spectrum: more of them the fewer the pilots."""
        if self.geometry.is_periodic:
            strongest = np.argmax(np.vecdot(burst.data, burst.data).real)
            seeder = burst.steering.table(beam_solver)
            seeder.sparsity = max(self._most * 5 // 8, 1)
            beams = seeder.solve(burst.data[np.newaxis, strongest : strongest + 1], None).channel
            yield self.geometry.beam_angles(np.flatnonzero(beams))
        count = min(24 * 32**2 // self.pilot_length**2, 32)
        yield from islice(_peaks(burst), 1, 1 + count)

    def learn(self, burst: Burst, own: Fit | None, best: Fit, allowance: float) -> None:
        if own is not None and own.angles is not None:
            self._angles = own.angles if own.cost < best.cost + 0.5 * burst.data.size else self._no_angles
            self._noise_share = min(own.noise_var * burst.data.size, 1.5 * self._noise_share or 0.03)
            self._favour += _FAVOUR_PACE * ((own is best) - self._favour)


def _peaks(burst: Burst) -> Iterator[np.ndarray]:
    """The angles (1, axes) of the spectrum's peaks, highest first."""
    tables = burst.steering.table(build_tables)
    spectrum = burst_spectrum(tables.lines, tables.scan, burst.data).T.ravel()
    points = Scan(*tables.scan).angles.T.reshape(len(spectrum), -1)
    peaks = np.flatnonzero((spectrum > np.roll(spectrum, 1)) & (spectrum >= np.roll(spectrum, -1)))
    angles = points[peaks[np.argsort(-spectrum[peaks], kind="stable")]].astype(float, order="C")
    for rank in range(len(angles)):
        if not (np.abs(angles[:rank] - angles[rank]).max(axis=1) < _SAME_PEAK).any():
            yield angles[rank : rank + 1]


def beam_solver(steering: Steering) -> DcGpsr:
    """Those who share it set its sparsity before each use."""
    return DcGpsr(steering.S)


def fit_of(
    model: str,
    burst: Burst,
    angles: np.ndarray,
    misfit: float,
    looseness: float,
    forecast: np.ndarray = _NO_FORECAST,
) -> Fit:
    """The fit of paths at these angles, which leave about `misfit` unexplained. See `conclude`."""
    steering, known_noise = burst.steering, burst.noise_var or 0.0
    lines, _, antennas, circles, angle_error = steering.table(build_tables)
    channel, gains, noise, error, cost, shared = conclude(
        lines, antennas, circles, angle_error, burst.data, angles, misfit, known_noise, looseness, forecast
    )
    if not steering.geometry.is_periodic:
        channel = steering.geometry.forward(channel)
    (columns, length), size = burst.data.shape, burst.data.size
    terms = len(angles) * parameters_per_path(steering.geometry) / _ON_A_LINE
    if looseness:  # with many paths for the pilots, some of them fit noise or stand in for several
        error *= 1 + 25 * (max(terms - 2.5, 0) / length) ** 2 / columns**0.25
        error *= overfitting(steering, looseness * terms / columns)
    if burst.noise_var is not None:  # whatever is left beyond the noise is channel
        error += size * max(noise - burst.noise_var * (1 + 2 / math.sqrt(size)), 0)
    if not len(angles):
        error = max(error, 1e-30)
    unknowns = (gains.size + looseness * angles.size / 2) / columns
    fit = Fit(model, channel, noise, error, cost, terms)
    fit.shared, fit.angles, fit.gains, fit.unknowns = shared, angles, gains, unknowns
    return fit
