"""A few paths at any angles, on a flat channel."""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import islice

import numpy as np

from streamblocks.estimators.base import ChannelEstimator
from streamblocks.estimators.dc_gpsr.estimator import DcGpsr
from streamblocks.estimators.fit import Burst, Fit
from streamblocks.estimators.measurement import Measurement
from streamblocks.estimators.models.model import Model, is_resolved, overfitting
from streamblocks.estimators.models.paths.compiled.angle_tracking import NO_TRACKS, Tracked, track
from streamblocks.estimators.models.paths.compiled.posterior import path_posterior
from streamblocks.estimators.models.paths.compiled.search import Found, burst_spectrum, search
from streamblocks.estimators.models.paths.compiled.tables import Scan, build_tables, parameters_per_path
from streamblocks.estimators.models.paths.prices import MOST_UNKNOWNS

_MOST_PATHS = 60  # angle tracking keeps one bit for each
_ON_A_LINE = 1.5  # the unknowns of a path on a linear array, in which `terms` are counted
_FEW_PATHS = 6  # more could be the paths of unrelated rows, added up
_WIN_PACE = 0.1  # of the running share of bursts that paths have won
_KEPT_NATS, _HOPELESS_NATS = (
    0.5,
    0.7,
)  # a sample, behind the best fit: angles are remembered; the search stops
_NEW_SCENE = 3.0  # times the usual misfit, above which the search also runs afresh
_FIRST_NOISE_SHARE, _NOISE_RISE = 0.03, 1.5  # that usual misfit at first, and its largest rise in a burst
# With many paths for the pilots, some fit noise or stand in for several. Fitted on simulated channels.
_CROWDING_ERROR, _UNCROWDED_TERMS = 25, 2.5

# A search is tried again from other starts if it explains little more than noise, or needs many paths.
_LITTLE_NATS = 45
_CROWDED, _CROWDED_IF_CLEAN, _CLEAN_MISFIT = 1 / 8, 1 / 5, 0.003  # the first two are shares of the pilots
_FEWEST_PILOTS = 24  # fewer count as so many
_RETRY_WORK, _AGREEING = 1500, 3  # the retries end after so much work, or when so many reach the same cost
_SAME_PEAK = 0.6  # beams
_MOST_STARTS, _START_WORK = 32, 24 * 32**2  # the second is divided by L^2


class FlatPaths(Model):
    """Newtonized OMP, with restarts when pilots are few. In a stream it starts from the last angles."""

    name = "paths"
    is_quick = True

    def __init__(self, measurement: Measurement, limited_by: ChannelEstimator | None = None) -> None:
        geometry = measurement.geometry
        self._no_angles = np.empty((0, geometry.axes))
        super().__init__(measurement)
        self._limited_by = limited_by
        self._terms_per_path = parameters_per_path(geometry) / _ON_A_LINE
        affordable = math.ceil(MOST_UNKNOWNS * self.pilot_length / parameters_per_path(geometry) - 1e-9)
        self._most = min(affordable, geometry.lines[0].size, _MOST_PATHS)

    def reset(self) -> None:
        self._angles, self._noise_share, self._win_share = self._no_angles, 0.0, 1.0
        self._tracks = NO_TRACKS

    def prepare(self, burst: Burst) -> None:
        list(self._other_starts(burst))
        self.fit(burst, None, 100.0)

    def least_work(self, burst: Burst) -> float:
        return 8.0 * len(burst.data)

    def fit(self, burst: Burst, best: Fit | None, allowance: float) -> Fit:
        found = self._find(burst, best, max(allowance, 3 * self.least_work(burst)))
        tracked = Tracked(NO_TRACKS, found.angles, 1.0, 0.0)
        if burst.in_stream:
            lines, noise = burst.measurement.table(build_tables).lines, burst.noise_var or 0.0
            tracked = track(lines, burst.data, found.angles, found.misfit, noise, self._tracks)
            self._tracks = tracked.tracks
        fit = fit_of(self.name, burst, tracked.angles, found.misfit, tracked.looseness)
        fit.credit, fit.iterations, fit.converged = (
            fit.cost - found.cost + tracked.credit,
            found.rounds,
            found.ended,
        )
        fit.work = found.work + (1 + burst.in_stream) * len(found.angles)
        fit.shared &= found.ended and len(found.angles) <= _FEW_PATHS
        return fit

    def _find(self, burst: Burst, best: Fit | None, allowance: float) -> Found:
        most = self._most
        if self._limited_by and self._limited_by.sparsity:
            most = min(most, self._limited_by.sparsity * len(burst.data))
        tables, data, noise = burst.measurement.table(build_tables), burst.data, burst.noise_var or 0.0
        # Where the same residual comes again, remembered paths would pile up on it.
        remembered = self._angles if burst.in_stream and not burst.residual_repeats else self._no_angles

        def search_from(start: np.ndarray, paths: int, spent: float) -> Found:
            return search(
                tables.lines, tables.scan, data, start[:paths], remembered, paths, allowance - spent, noise
            )

        if burst.in_stream and self._win_share < 0.5:  # only look whether a few paths would do
            return search_from(remembered, max(most // 2, 1), 0)
        # A path spills over several beams, so paths far behind with a third as many terms will not win.
        trial = most
        if best and best.model == "beams" and is_resolved(best, self.pilot_length):
            trial = min(max(int(best.terms) // 3, 5), most)
        found = search_from(remembered, trial, 0)
        if best and trial < most and not found.ended:
            if found.cost > best.cost + _HOPELESS_NATS * data.size:
                return found
            found = _cheaper(found, search_from(found.angles, most, found.work))
        if len(remembered) and found.misfit > _NEW_SCENE * self._noise_share and 2 * found.work < allowance:
            found = _cheaper(found, search_from(self._no_angles, most, found.work))
        if self._is_doubtful(found, burst) and 3 * found.work < allowance:
            limit, agreeing = min(found.work + _RETRY_WORK, allowance - found.work), 0
            for start in self._other_starts(burst):
                # A good start shows within a few paths, and a bad one would go on to the limit.
                few = min(
                    max(len(start) + 3, int(self.pilot_length * _CROWDED_IF_CLEAN / self._terms_per_path)),
                    most,
                )
                other = search_from(start, few, found.work)
                if few < most and not other.ended and (other.cost < found.cost or len(start) > 1):
                    other = _cheaper(other, search_from(other.angles, most, found.work + other.work))
                agreeing += abs(other.cost - found.cost) < 1
                found = _cheaper(found, other)
                if found.work > limit or agreeing == _AGREEING or not self._is_doubtful(found, burst):
                    break
        return found

    def _is_doubtful(self, found: Found, burst: Burst) -> bool:
        """Whether this looks like what a search makes of a burst after a wrong first pick."""
        size = burst.data.size
        all_noise = size * (1 - math.log(size))
        crowding = len(found.angles) * self._terms_per_path / max(self.pilot_length, _FEWEST_PILOTS)
        crowded = _CROWDED if found.misfit > _CLEAN_MISFIT else _CROWDED_IF_CLEAN
        return found.cost > all_noise - _LITTLE_NATS or crowding > crowded

    def _other_starts(self, burst: Burst) -> Iterator[np.ndarray]:
        """DC-GPSR's beams, then the lesser peaks of the spectrum: more of them the fewer the pilots."""
        if self.geometry.is_periodic:
            strongest = np.argmax(np.vecdot(burst.data, burst.data).real)
            seeder = burst.measurement.table(beam_solver)
            seeder.sparsity = max(self._most * 5 // 8, 1)
            beams = seeder.solve(burst.data[np.newaxis, strongest : strongest + 1], None).channel
            yield self.geometry.beam_angles(np.flatnonzero(beams))
        count = min(_START_WORK // self.pilot_length**2, _MOST_STARTS)
        yield from islice(_peaks(burst), 1, 1 + count)

    def learn(self, burst: Burst, own: Fit | None, best: Fit, allowance: float) -> None:
        if own is not None and own.angles is not None:
            self._angles = (
                own.angles if own.cost < best.cost + _KEPT_NATS * burst.data.size else self._no_angles
            )
            self._noise_share = min(
                own.noise_var * burst.data.size, _NOISE_RISE * self._noise_share or _FIRST_NOISE_SHARE
            )
            self._win_share += _WIN_PACE * ((own is best) - self._win_share)


def _cheaper(first: Found, second: Found) -> Found:
    """The one that costs less, with the effort of both."""
    better = second if second.cost < first.cost + 0.01 else first
    return better._replace(rounds=first.rounds + second.rounds, work=first.work + second.work)


def _peaks(burst: Burst) -> Iterator[np.ndarray]:
    """The angles (1, axes) of the spectrum's peaks, highest first."""
    tables = burst.measurement.table(build_tables)
    spectrum = burst_spectrum(tables.lines, tables.scan, burst.data).T.ravel()
    points = Scan(*tables.scan).angles.T.reshape(len(spectrum), -1)
    peaks = np.flatnonzero((spectrum > np.roll(spectrum, 1)) & (spectrum >= np.roll(spectrum, -1)))
    angles = points[peaks[np.argsort(-spectrum[peaks], kind="stable")]].astype(float, order="C")
    for rank in range(len(angles)):
        if not (np.abs(angles[:rank] - angles[rank]).max(axis=1) < _SAME_PEAK).any():
            yield angles[rank : rank + 1]


def beam_solver(measurement: Measurement) -> DcGpsr:
    """Those who share it set its sparsity before each use."""
    return DcGpsr(measurement.S)


def fit_of(model: str, burst: Burst, angles: np.ndarray, misfit: float, looseness: float) -> Fit:
    """The fit of paths at these angles, which leave about `misfit` unexplained. See `path_posterior`."""
    measurement, known_noise = burst.measurement, burst.noise_var or 0.0
    lines, _, antennas, circles, angle_error = measurement.table(build_tables)
    found = path_posterior(
        lines, antennas, circles, angle_error, burst.data, angles, misfit, known_noise, looseness
    )
    geometry, (rows, length), size = measurement.geometry, burst.data.shape, burst.data.size
    terms = len(angles) * parameters_per_path(geometry) / _ON_A_LINE
    growth = 1.0
    if looseness:
        growth += _CROWDING_ERROR * (max(terms - _UNCROWDED_TERMS, 0) / length) ** 2 / rows**0.25
        growth *= overfitting(measurement, looseness * terms / rows)
    error = growth * (found.noise_error + found.missed)
    if burst.noise_var is not None:  # whatever is left beyond the noise is channel
        error += size * max(found.noise_var - burst.noise_var * (1 + 2 / math.sqrt(size)), 0)
    return Fit(
        model,
        found.channel if geometry.is_periodic else geometry.forward(found.channel),
        found.noise_var,
        error,
        found.cost,
        terms,
        noise_error=growth * found.noise_error,
        unknowns=(found.gains.size + looseness * angles.size / 2) / rows,
        shared=found.shared,
        angles=angles,
        gains=found.gains,
    )
