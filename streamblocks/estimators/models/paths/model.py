"""Taps and paths on subcarriers, as models. In a stream the search starts from the last burst's positions."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from streamblocks.estimators.backoff import Backoff
from streamblocks.estimators.base import ChannelEstimator
from streamblocks.estimators.change import ChangeTest
from streamblocks.estimators.fit import Burst, Fit
from streamblocks.estimators.measurement import Measurement
from streamblocks.estimators.models.model import FADING_VOLATILITY, Model
from streamblocks.estimators.models.paths.fitting import ComponentFit, Components, cost_of_the_rest, nearest
from streamblocks.estimators.models.paths.plane_waves import PlaneWaves
from streamblocks.estimators.models.paths.posterior import posterior
from streamblocks.estimators.models.paths.search import search
from streamblocks.estimators.models.paths.taps import DelayTaps
from streamblocks.estimators.models.profile.per_tap import TapProfiles, tap_profiles
from streamblocks.phy import received_to_beamspace

_LONGEST_REST = 6  # bursts between searches for new components, while the old ones still fit
_CHANCE = 2.0  # deviations by which the residual may exceed the last one, and still count as the same
_NEW_SCENE = 1.5  # times the usual residual, above which the last positions are given up
_WARM_STEPS = 3  # of Gauss-Newton, from the last positions
_PATHS_A_TAP, _SPARE_PATHS = 2, 4  # the most that are tried against taps that explain the burst
_SPARE_TAPS = 3  # with less room, what taps could not take may have passed for noise
_MOST_CREDITED = 8  # components. A kept Wiener filter does as well as more, in a tenth of the time
_FADE = 1.5  # a burst that is weaker by more is taken to have had its gain changed


class _Remembered(NamedTuple):
    """The last fit's positions, and its components' angular power profiles, for a burst of this norm."""

    positions: np.ndarray
    residual_var: float
    power: np.ndarray | None
    norm: float


class ComponentModel(Model):
    """`with_profiles` lets the gains have learned angular profiles. Without, they are plain least squares."""

    is_quick = True
    most: int | None = None  # components, if fewer are wanted than the pilots allow
    family: type[DelayTaps | PlaneWaves]

    def __init__(
        self,
        measurement: Measurement,
        limited_by: ChannelEstimator | None = None,
        *,
        with_profiles: bool = True,
    ) -> None:
        super().__init__(measurement)
        self._limited_by, self._with_profiles = limited_by, with_profiles

    def reset(self) -> None:
        self._last: _Remembered | None = None
        self._scene, self._searches = ChangeTest(_NEW_SCENE), Backoff(_LONGEST_REST)

    def _most(self, family: Components, best: Fit | None) -> int:
        """How many components to try; 0 to decline."""
        sparsity = self._limited_by.sparsity if self._limited_by else self.most
        return min(max(family.most, best is None), sparsity or family.most + 1)

    def fit(self, burst: Burst, best: Fit | None, allowance: float) -> Fit | None:
        family: Components = burst.measurement.table(self.family)
        if not (most := self._most(family, best)):
            return None
        data = family.fold(burst.data)
        start = self._warm_start(burst, family, data, most)
        if start is not None and self._still_fits(start) and not self._searches.due():
            found, ended = start, True
        else:
            nothing = np.empty((0, len(family.resolution)))
            first = (
                ComponentFit(family, data, nothing, 1 / burst.data.size, burst.noise_var)
                if start is None
                else start
            )
            found, ended = search(first, most, allowance)
            self._searches.record(lost=start is not None and len(found) <= len(start))
        found.noise_var = max(burst.noise_var or found.noise_var, found.rounding)

        earlier = np.full(len(found), -1)
        if start is not None and self._last is not None:
            earlier = nearest(found.positions / family.resolution, self._last.positions / family.resolution)
        profiles = self._profiles(burst, found, earlier) if self._with_profiles and len(found) else None
        fit = self._estimate(burst, found, profiles)
        fit.cost = found.cost + cost_of_the_rest(burst.data, data, family.samples)
        fit.credit = float(found.position_nats[earlier >= 0][:_MOST_CREDITED].sum())
        fit.iterations, fit.converged, fit.work = found.steps + 1, ended, found.work
        fit.from_memory = start is not None
        fit.volatility, fit.spare_terms = FADING_VOLATILITY, family.most - len(found)
        if burst.in_stream:
            self._last = _Remembered(
                found.positions, found.residual_var, profiles.power if profiles else None, burst.norm
            )
            if start is None:
                self._scene.restart(found.residual_var)
        return fit

    def _estimate(self, burst: Burst, found: ComponentFit, profiles: TapProfiles | None) -> Fit:
        fit = posterior(self.name, found, profiles)
        if not self._with_profiles:
            self._add_angles_and_gains(burst, found, fit)
        return fit

    def _add_angles_and_gains(self, burst: Burst, found: ComponentFit, fit: Fit) -> None:
        """In the units of a flat fit, for those who report the paths."""
        geometry, family = self.geometry, found.family
        fit.angles, gains = np.zeros((len(found), geometry.axes)), fit.channel
        if isinstance(family, PlaneWaves):
            fit.angles = found.positions[:, 1:] * geometry.aperture
            gains = gains @ family.steering(found.positions, gains.dtype).conj().mT
        by_row = gains.swapaxes(0, 1).reshape(len(burst.data), len(found) * geometry.polarisations)
        fit.gains = np.ascontiguousarray(received_to_beamspace(by_row, burst.rx_array), complex)

    def _warm_start(
        self, burst: Burst, family: Components, data: np.ndarray, most: int
    ) -> ComponentFit | None:
        last = self._last
        if not burst.in_stream or last is None or not 0 < len(last.positions) <= most:
            return None
        fit = ComponentFit(family, data, last.positions, last.residual_var, burst.noise_var).refined(
            _WARM_STEPS
        )
        return None if self._scene.has_changed(fit.residual_var) else fit

    def _still_fits(self, fit: ComponentFit) -> bool:
        assert self._last is not None
        fit.noise_var = fit.residual_var
        return fit.residual_var < self._last.residual_var * (1 + _CHANCE / fit.freedom**0.5)

    def _profiles(self, burst: Burst, found: ComponentFit, earlier: np.ndarray) -> TapProfiles | None:
        """With the power that is remembered of the components that continue earlier ones."""
        profiles, last = tap_profiles(burst, found), self._last
        if profiles and last and last.power is not None and last.power.shape[1] == profiles.power.shape[1]:
            kept = last.power[earlier[earlier >= 0]] * min(last.norm / burst.norm, _FADE) ** 2
            profiles.power[earlier >= 0] = kept
        return profiles


class Taps(ComponentModel):
    """Delays that all antennas share, with a free gain for each pair of antennas. It needs no geometry."""

    name, family = "taps", DelayTaps


class Paths(ComponentModel):
    """Paths with a delay and a direction of departure, which need far fewer pilots than antennas."""

    name, family = "paths", PlaneWaves

    only_if_taps_fail = False
    """Paths that share a delay fade together, so for prediction taps are the better description."""

    def _most(self, family: Components, best: Fit | None) -> int:
        most = super()._most(family, best)
        if best is None or best.delays is None or not best.converged or best.spare_terms < _SPARE_TAPS:
            return most
        # Taps have explained the burst. Paths can do better only if each tap comes from a few directions.
        unknowns_each = family.used.size + len(family.resolution) / 2
        if self.only_if_taps_fail or best.unknowns > most * unknowns_each:
            return 0
        return min(most, _PATHS_A_TAP * len(best.delays) + _SPARE_PATHS)

    def _estimate(self, burst: Burst, found: ComponentFit, profiles: TapProfiles | None) -> Fit:
        fit = super()._estimate(burst, found, profiles)
        if self._with_profiles:
            from streamblocks.estimators.models.profile.angular_spread import add_angular_spread

            add_angular_spread(found, fit)
        return fit
