"""A dense channel on subcarriers: the Wiener filter of its power delay profile, as in the `lmmse` baseline.

With A the responses to the delays that stand above the noise, and p their power,

    gains = (A^H A + noise_var / p)^-1 A^H y

One burst takes p from its periodogram. In a stream, sparse Bayesian learning sharpens the periodogram of
recent bursts, and the filter is kept from burst to burst.
"""

from __future__ import annotations

import math
from collections import deque

import numpy as np

from streamblocks.estimators.baselines.delay_spectrum import DelaySpectrum, Spectrum
from streamblocks.estimators.baselines.wiener import spectrum_of, wiener_fit
from streamblocks.estimators.change import ChangeTest
from streamblocks.estimators.fit import Burst, Fit, energy
from streamblocks.estimators.measurement import Measurement
from streamblocks.estimators.models.model import FADING_VOLATILITY, Model
from streamblocks.estimators.models.paths.fitting import cost_of_the_rest
from streamblocks.estimators.models.paths.taps import DelayTaps

_FEW_GAINS = 16  # pairs of antennas. With more, even weak taps are found, and a fit of taps does as well
_MOST_ATOMS = 320  # in a port group; the time to build a filter grows with their cube
_KEPT, _KEEP_EVERY = 12, 16  # bursts that the profile is learned from; once there are so many, one in so many
_REBUILD_AT, _REBUILD_EVERY = (4, 32), 256  # bursts since the profile began
_STEPS = 2  # of sparse Bayesian learning
_POOLING = 0.3  # the weight of each neighbouring delay in a step
_NEW_SCENE = 1.5  # times the usual residual, which means delays that the filter does not have
_CHANCE = 4.0  # deviations by which the residual may exceed the noise
_PROFILE_NATS = 0.75  # for each delay of a profile that was fitted to this very burst


class _Scene:
    """Recent bursts through one pattern of pilots, and the filter that was made of them."""

    def __init__(self) -> None:
        self.bursts: deque[np.ndarray] = deque(maxlen=_KEPT)
        self.filter: _WienerFilter | None = None
        self.age, self.change = 0, ChangeTest(_NEW_SCENE, patience=2)


class DelayProfile(Model):
    name = "dense"
    is_quick = True

    def reset(self) -> None:
        self._scenes: dict[tuple[int, ...], _Scene] = {}

    def fit(self, burst: Burst, best: Fit | None, allowance: float) -> Fit | None:
        if best is not None and best.converged and len(burst.data) * self.geometry.antennas > _FEW_GAINS:
            return None
        groups = burst.measurement.table(DelaySpectrum).groups
        folded, key = groups.fold(burst.data), (*groups.signature, len(burst.data))
        scene = self._scenes.get(key) if burst.in_stream else None
        if scene is None or (fit := _fit_with_memory(burst, folded, scene)) is None:
            scene = _Scene()
            fit, scene.filter = _fit_of_own_profile(burst, folded)
            scene.change.restart(fit.noise_var)
        if burst.in_stream:
            self._scenes[key] = scene
            if (scene.age < _KEPT or not scene.age % _KEEP_EVERY) and not scene.change.exceeded_for:
                scene.bursts.append(folded)
            scene.age += 1
        fit.cost += cost_of_the_rest(burst.data, folded, burst.measurement.table(DelayTaps).samples)
        fit.volatility = FADING_VOLATILITY
        return fit


def _fit_with_memory(burst: Burst, folded: np.ndarray, scene: _Scene) -> Fit | None:
    if scene.filter is not None and (scene.age in _REBUILD_AT or not scene.age % _REBUILD_EVERY):
        rows, table = np.concatenate(scene.bursts, axis=1), burst.measurement.table(DelaySpectrum)
        profile = spectrum_of(table, rows, burst.noise_var)
        scene.filter = (
            _WienerFilter(burst.measurement, profile, rows, _STEPS) if _can_filter(table, profile) else None
        )
    if scene.filter is None:
        return None
    fit = scene.filter.apply(folded)
    fit.from_memory = True
    if scene.change.has_changed(fit.noise_var):
        return None
    if scene.change.exceeded_for:  # one odd burst, as with an interferer, gets a filter of its own
        fit, _ = _fit_of_own_profile(burst, folded)
        fit.from_memory = True
    return fit


def _fit_of_own_profile(burst: Burst, folded: np.ndarray) -> tuple[Fit, _WienerFilter | None]:
    table, wiener = burst.measurement.table(DelaySpectrum), None
    spectrum = spectrum_of(table, folded, burst.noise_var)
    if _can_filter(table, spectrum):
        wiener = _WienerFilter(burst.measurement, spectrum, folded, 0)
        fit = wiener.apply(folded)
    else:  # conjugate gradients need no matrix, and Whittle's approximation gives the evidence
        fit, rows = wiener_fit(burst, folded, spectrum), folded.shape[1]
        samples, cells = rows * int(table.groups.used.sum()), rows * np.count_nonzero(table.sizes)
        cells *= table.grid.spacing / table.grid.resolution
        log_determinant = cells * float(np.log1p(spectrum.excess / spectrum.loading).sum())
        fit.cost, fit.noise_var = (
            samples * (math.log(spectrum.loading) + 1) + log_determinant,
            spectrum.loading,
        )
    fit.cost += _PROFILE_NATS * np.count_nonzero(spectrum.excess)
    return fit, wiener


def _can_filter(table: DelaySpectrum, profile: Spectrum) -> bool:
    return profile.has_signal and 0 < np.count_nonzero(profile.excess) * table.sizes.shape[1] <= _MOST_ATOMS


class _WienerFilter:
    """Of a periodogram, after so many steps of learning from the rows (groups, rows, M) that gave it."""

    def __init__(self, measurement: Measurement, profile: Spectrum, rows: np.ndarray, steps: int) -> None:
        table, self._taps = measurement.table(DelaySpectrum), measurement.table(DelayTaps)
        excess, used = profile.excess, self._taps.used
        self._delays, power = table.grid.delays[excess > 0], table.gain_power(excess[excess > 0])
        self._atoms = self._taps.atoms(self._delays[:, np.newaxis], rows.dtype)
        self._adjoint = np.ascontiguousarray(self._atoms.conj().mT)
        exact = self._atoms.astype(complex, copy=False)
        gram, matched = exact @ exact.conj().mT, rows @ self._adjoint
        for step in range(steps + 1):
            self._ridge = (profile.loading / power).repeat(used.shape[1])
            self._inverse = np.linalg.inv(loaded := gram + np.diag(self._ridge))
            fitted = (
                1 - np.einsum("gkk->gk", self._inverse).real * self._ridge
            )  # each gain's share of an unknown
            if step < steps:
                shown = np.mean(np.abs(matched @ self._inverse) ** 2, axis=1) / power.repeat(used.shape[1])
                power = power * _pooled(shown, len(power)) / _pooled(fitted, len(power))
        self._log_determinant = float(np.sum(np.linalg.slogdet(loaded)[1] - np.log(self._ridge).sum()))
        self._unknowns, self._noise_floor = float(fitted.sum()), profile.noise_var
        covariance = self._inverse * np.tile(used, len(power))[:, np.newaxis]
        self._error_gain = float(
            np.sum((covariance * self._taps.overlaps(self._delays[:, np.newaxis]).T).real)
        )
        self._to_channel = float(
            used.sum() / table.sizes.sum()
        )  # what a unit of energy at the pilots is there
        self._hidden_share = profile.hidden / excess.sum()

    def apply(self, folded: np.ndarray) -> Fit:
        rows, samples = folded.shape[1], folded.shape[1] * self._taps.samples
        gains = folded @ self._adjoint @ self._inverse
        misfit = energy(folded - gains.astype(folded.dtype) @ self._atoms)
        # y^H C^-1 y for the covariance C that the profile gives, times the noise variance.
        whitened = misfit + float(np.vdot(gains, gains * self._ridge).real)
        noise_var = misfit / max(samples - rows * self._unknowns, 1) + 1e-30
        power = self._to_channel * max(energy(folded) - samples * noise_var, 0.0)
        beyond_noise = max(noise_var - self._noise_floor * (1 + _CHANCE / samples**0.5), 0.0)
        missed = self._hidden_share * power + self._to_channel * samples * beyond_noise
        return Fit(
            "dense",
            self._taps.at_antennas(self._delays, gains),
            noise_var,
            rows * noise_var * self._error_gain + missed,
            samples * (math.log(whitened / samples) + 1) + rows * self._log_determinant,
            delays=self._delays,
            power=power,
            noise_error=rows * noise_var * min(self._error_gain, self._to_channel * self._unknowns),
            unknowns=self._unknowns,
        )


def _pooled(values: np.ndarray, delays: int) -> np.ndarray:
    """(delays,) from (groups, delays x width): summed over the ports, and over neighbouring delays."""
    by_delay = values.reshape(len(values), delays, -1).sum(axis=(0, 2))
    return np.convolve(by_delay, [_POOLING, 1, _POOLING])[1:-1] + 1e-30
