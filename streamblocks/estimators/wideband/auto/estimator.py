"""Fits taps or paths to each burst, whichever promises less error, and follows them along the stream."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from streamblocks._checks import whole_number
from streamblocks.errors import InputError
from streamblocks.estimators.baselines.wiener import wiener_answer
from streamblocks.estimators.measurement.coverage import Coverage
from streamblocks.estimators.models.delay_profile import Steady
from streamblocks.estimators.models.paths.fitting import ComponentFit, Start
from streamblocks.estimators.models.paths.plane_waves import WidebandPaths
from streamblocks.estimators.models.paths.posterior import posterior
from streamblocks.estimators.models.paths.taps import DelayTaps
from streamblocks.estimators.models.profile.per_tap import Profiles
from streamblocks.estimators.models.profile.subarrays import Tiles
from streamblocks.estimators.wideband.auto.clusters import with_halos
from streamblocks.estimators.wideband.auto.patchwork import Patchwork, trust_at
from streamblocks.estimators.wideband.auto.timeline import Forecaster, Reading, Smoother
from streamblocks.estimators.wideband.auto.tracks import Tracks
from streamblocks.estimators.wideband.base import Answer, WidebandBurst, WidebandEstimator
from streamblocks.phy import AntennaArray, Pilots
from streamblocks.phy.subcarriers import delay_waves

MAX_LEAD = 64
_FEWEST_FOR_ANGLES = 4  # antennas
_FEWEST_FOR_PATHS = 8  # where there are enough pilots for taps, which then cost little more
_CONTEST_EVERY, _SEARCH_EVERY = 32, 6  # bursts
_FEW_GAINS = 8  # pairs of antennas
_MANY_TAPS, _WORTH_THE_TIME = 8, 1.6  # so many are fitted burst after burst only if they promise 2 dB
_STEADY_FOR = 2048  # bursts
_UPSET = 2.0  # a tracked fit that leaves this many times the last residual is started afresh


class WidebandAuto(WidebandEstimator):
    """Needs neither the noise, nor the delay spread, nor the kind of channel.

    memory:  start from the last burst's delays, angles and profiles, and smooth along the stream
    predict: give the channel this many bursts ahead, from each delay's Doppler spectrum. It needs memory

    details: "model", which is "taps", "paths" or "dense"; and for the first two "delays", in taps.
    `sparsity` is accepted and not used.
    """

    _predicts = True

    def __init__(
        self, pilots: Pilots, sparsity: int | None = None, *, memory: bool = True, predict: int = 0
    ) -> None:
        super().__init__(pilots, sparsity)
        if not isinstance(memory, bool | np.bool_):
            raise InputError(f"memory must be true or false, not {memory!r}")
        self.stateful, self._lead = bool(memory), whole_number("predict", predict, 0, MAX_LEAD)
        if self._lead and not memory:
            raise InputError("predict needs memory, and so one worker")
        if self._lead and not all(self._is_whole(place) for place in range(pilots.cycle)):
            raise InputError("predict needs pilots that reach the whole band in every burst")
        self._tiles: dict[AntennaArray, Tiles] = {}
        self.reset()

    def reset(self) -> None:
        super().reset()
        self._tracks: Tracks | None = None
        self._steady: Steady | None = None
        self._timeline = Forecaster(self.band, self._lead) if self._lead else Smoother(self.band)
        self._patchwork, self._since_contest = Patchwork(), 0

    def _is_whole(self, place: int) -> bool:
        """Whether the pilots miss no more than the edges."""
        coverage = self._sounding(place).table(Coverage)
        return bool(coverage.distances.max() < coverage.span / 10)

    def _answer(self, burst: WidebandBurst) -> Answer:
        if self._steady and self._steady.bursts < _STEADY_FOR and (answer := self._steady.answer(burst)):
            return answer
        tracks, self._tracks, self._steady = self._tracks, None, None
        fit = self._followed(burst, tracks) or self._contest(burst)
        if fit is None or not len(fit):
            return self._unfitted(wiener_answer(burst))
        answer = self._concluded(burst, fit, tracks)
        # With few antennas a weak tap is hard to find, and a smooth profile may do better.
        is_doubtful = isinstance(fit.model, DelayTaps) and fit.gains_each <= _FEW_GAINS
        is_doubtful &= not (self._since_contest or self._lead)
        if fit.is_complete and not is_doubtful:
            return answer
        dense = wiener_answer(burst)
        allowance = _WORTH_THE_TIME if len(fit) >= _MANY_TAPS else 1.0
        is_as_good = dense.predicted_nmse < allowance * answer.predicted_nmse
        if is_doubtful and is_as_good and self.stateful and Steady.suits(burst):
            self._steady = Steady(burst)
        return self._unfitted(dense) if dense.predicted_nmse < answer.predicted_nmse else answer

    def _unfitted(self, answer: Answer) -> Answer:
        """With no delays to follow, nothing can be foretold."""
        self._tracks, answer.details = None, {"model": "dense"}
        if self._lead:
            answer.predicted_nmse = 1.0
        return answer

    def _followed(self, burst: WidebandBurst, tracks: Tracks | None) -> ComponentFit | None:
        self._since_contest += 1
        models = self._models(burst)
        has_rival = len(models) > 1 or len(burst.received) * self.antennas <= _FEW_GAINS
        if tracks is None or (has_rival and self._since_contest >= _CONTEST_EVERY):
            return None
        for model in models:
            if model.name == tracks.model and len(tracks.places) <= model.most:
                is_recent = bool(self._since_contest % _SEARCH_EVERY)
                start = Start(tracks.places, tracks.expected_noise(burst.level), is_recent)
                fit = model.search(model.hear(burst.received), burst.noise_var, start, model.most)
                is_upset = fit.residual_var > _UPSET * max(start.noise_var, fit.rounding)
                return None if is_upset or not fit.is_complete or not len(fit) else fit
        return None

    def _models(self, burst: WidebandBurst) -> list[DelayTaps | WidebandPaths]:
        sounding, models = burst.sounding, list[DelayTaps | WidebandPaths]()
        if sounding.length >= 2 * self.antennas and sounding.table(DelayTaps).most:
            models.append(sounding.table(DelayTaps))
        if sounding.array.has_geometry and self.antennas >= (_FEWEST_FOR_PATHS if models else 2):
            models.append(sounding.table(WidebandPaths))
        return models

    def _contest(self, burst: WidebandBurst) -> ComponentFit | None:
        self._since_contest = 0
        fits: list[ComponentFit] = []
        for model in self._models(burst):
            most = model.most
            if fits and fits[0].is_complete and 0 < 2 * len(fits[0]) < fits[0].model.most:
                # Against taps that had room to spare, paths win only if a delay has few of them.
                most = min(most, 2 * len(fits[0]) + 4)
            fits.append(model.search(model.hear(burst.received), burst.noise_var, None, most))
        noise = min((fit.noise_var for fit in fits), default=0.0)
        # Mallows' Cp: the error at the pilots, up to a constant.
        return min(fits, key=lambda fit: fit.energy + noise * (fit.samples - 2 * fit.freedom), default=None)

    def _concluded(self, burst: WidebandBurst, fit: ComponentFit, tracks: Tracks | None) -> Answer:
        tiles, on_ports = self._tiles_for(burst, fit)
        profiles = None
        if tiles is not None:
            power = np.full((len(fit), tiles.waves.shape[1]), np.nan)
            profiles = Profiles(tiles, tracks.profiles_for(fit, burst.level, power) if tracks else power)
        belief = posterior(fit, profiles, on_ports)
        if halos := with_halos(fit):
            belief = replace(
                halos, noise=belief.noise, missing=max(halos.missing - belief.noise, 0) + belief.missing
            )
        if self.stateful:
            learned = None if profiles is None else profiles.power
            self._tracks = Tracks(fit.model.name, fit.places, burst.level, fit.residual_var, learned)
        gains, delays = belief.gains, fit.places[:, 0]
        scale = burst.level / burst.sounding.level
        energies = (max(each, 1e-30) * scale**2 for each in (belief.energy, belief.noise, belief.missing))
        reading = Reading(delays, gains.reshape(-1, len(fit)) * scale, *energies)
        details = {"model": fit.model.name, "delays": np.sort(delays)}
        answer = Answer(gains, fit.noise_var, reading.nmse, delays, details=details)
        answer.iterations, answer.converged = fit.steps + 1, fit.is_complete
        if self.stateful and self._is_whole(burst.seq):
            followed, answer.predicted_nmse = self._timeline(reading, burst.seq)
            answer.values = followed.reshape(gains.shape) / scale
        return self._within_reach(burst, fit, answer)

    def _tiles_for(self, burst: WidebandBurst, fit: ComponentFit) -> tuple[Tiles | None, np.ndarray | None]:
        """Those of the larger lattice, and if that one sends, the numbers of its ports."""
        ends: list[tuple[AntennaArray, np.ndarray | None]] = [(self._receivers(len(burst.received)), None)]
        if (
            isinstance(fit.model, DelayTaps)
            and fit.model.groups.ports.size == fit.model.used.sum() == self.antennas
        ):
            ends.append((self._sounding(0).array, fit.model.groups.ports))
        lattices = [end for end in ends if end[0].has_geometry and end[0].geometry.is_periodic]
        if not lattices:
            return None, None
        array, ports = max(lattices, key=lambda end: end[0].geometry.lines[0].size)
        if array.geometry.lines[0].size < _FEWEST_FOR_ANGLES:
            return None, None
        if array not in self._tiles:
            self._tiles = {array: Tiles(array.geometry)}
        return self._tiles[array], ports

    def _within_reach(self, burst: WidebandBurst, fit: ComponentFit, answer: Answer) -> Answer:
        """Far from the pilots the fit gives way to what earlier bursts found there, or else to zero."""
        coverage = burst.sounding.table(Coverage)
        distances = coverage.by_port if isinstance(fit.model, DelayTaps) else coverage.distances[np.newaxis]
        if coverage.is_whole or (trust := trust_at(distances, coverage.span, len(fit))).min() > 0.9:
            return answer
        scale = burst.level / burst.sounding.level
        channel = scale * answer.values @ delay_waves(fit.places[:, 0], self.band, complex)
        patchwork = self._patchwork if self.stateful and not self._lead else Patchwork()
        channel, answer.predicted_nmse = patchwork.fill(channel, trust, answer.predicted_nmse)
        answer.values, answer.delays = channel / scale, None
        return answer
