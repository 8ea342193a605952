"""The linear minimum mean square error estimate, with a power delay profile that is taken from the burst."""

from __future__ import annotations

import numpy as np

from streamblocks.estimators.baselines.delay_spectrum import DelaySpectrum, Spectrum
from streamblocks.estimators.fit import Burst, Fit, energy
from streamblocks.estimators.measurement.coverage import Coverage
from streamblocks.estimators.per_burst import BurstEstimator
from streamblocks.phy import Pilots
from streamblocks.phy.metrics import normalised_error
from streamblocks.phy.noise import complex_normal

_CROSSTALK_ROUNDS = 5  # at most; each takes the last estimate out of the spectrum
_LEAST_FREE = 0.3  # share of the pilots that an estimate must leave unfitted, for the rest to show the noise
_SIMULATED_LINKS = 4  # channels of one antenna
_MOST_ITERATIONS = 150  # of conjugate gradients
_TOLERANCE = 0.05  # of the noise's deviation


class WidebandLmmse(BurstEstimator):
    """Takes the antennas as independent, with one power delay profile for all.

    The profile is the burst's own delay spectrum less the noise, which is read from its quietest delays
    unless it is given. The equations are solved by conjugate gradients and FFTs. `sparsity` is accepted and
    not used.
    """

    def __init__(self, pilots: Pilots, sparsity: int | None = None) -> None:
        super().__init__(pilots, sparsity)

    def _fit(self, burst: Burst) -> Fit:
        table = burst.measurement.table(DelaySpectrum)
        folded = table.groups.fold(burst.data)
        return wiener_fit(burst, folded, spectrum_of(table, folded, burst.noise_var))


def spectrum_of(table: DelaySpectrum, folded: np.ndarray, noise_var: float | None) -> Spectrum:
    """Antennas whose pilots are not orthogonal are noise to each other, until an estimate is taken out."""
    groups, spectrum = table.groups, table(folded, None if table.has_crosstalk else noise_var)
    for _ in range(_CROSSTALK_ROUNDS * table.has_crosstalk):
        kept = spectrum.excess / (spectrum.excess + spectrum.loading)
        fitted = kept.sum() * table.grid.spacing / table.grid.resolution * np.count_nonzero(table.sizes)
        if (free := 1 - fitted / groups.used.sum()) < _LEAST_FREE:
            break
        channel = groups.by_group(
            np.moveaxis(filtered(table, folded, spectrum.excess, spectrum).channel, 0, -1)
        )
        at_pilots = np.take_along_axis(channel, groups.subcarriers[:, np.newaxis, np.newaxis], axis=-1)
        left = table(folded - np.sum(at_pilots * groups.weights[:, np.newaxis], axis=2), None)
        left = left._replace(noise_var=max(left.noise_var, float(left.power.mean()) / free))
        is_settled = left.noise_var > spectrum.noise_var / 2
        spectrum = left._replace(power=left.power + spectrum.excess)
        if is_settled:
            break
    return spectrum if noise_var is None else spectrum._replace(noise_var=max(noise_var, spectrum.noise_var))


def wiener_fit(burst: Burst, folded: np.ndarray, spectrum: Spectrum) -> Fit:
    table = burst.measurement.table(DelaySpectrum)
    excess, hidden, noise = spectrum.excess, spectrum.hidden, spectrum.loading
    fit, predicted = filtered(table, folded, excess, spectrum), 1.0
    if spectrum.has_signal:
        nmse = float(np.sum(excess * noise / (excess + noise)) + hidden) / (excess.sum() + hidden)
        reached = float(np.mean(burst.measurement.table(Coverage).by_port == 0))
        seen = reached * min(1.0, int(table.groups.used.sum()) / np.count_nonzero(table.sizes))
        predicted = min(max(1 - seen * (1 - nmse), _simulated_nmse(table, spectrum)), 1.0)
    fit.power = energy(np.moveaxis(fit.channel, 0, -1)) / len(fit.channel)
    fit.set_predicted_nmse(predicted)
    return fit


def _simulated_nmse(table: DelaySpectrum, spectrum: Spectrum) -> float:
    """The NMSE on channels drawn from the profile, which shows what gaps and mixed antennas cost."""
    groups, grid, rng = table.groups, table.grid, np.random.default_rng(0)
    shape = len(groups.ports), max(_SIMULATED_LINKS // groups.ports.size, 1), groups.ports.shape[1], len(grid)
    gains = complex_normal(rng, shape) * np.sqrt(table.gain_power(spectrum.excess))
    folded = np.array([grid.at_pilots(each, group) for group, each in enumerate(gains)])
    folded = np.sum(folded * groups.weights[:, np.newaxis], axis=2)
    folded += spectrum.noise_var**0.5 * complex_normal(rng, folded.shape)
    truth = groups.by_antenna(np.array([grid.across_band(each, group) for group, each in enumerate(gains)]))
    estimate = np.moveaxis(filtered(table, folded, spectrum.excess, spectrum).channel, 0, -1)
    return float(normalised_error(estimate[np.newaxis], truth[np.newaxis])[0])


def filtered(table: DelaySpectrum, folded: np.ndarray, power: np.ndarray, spectrum: Spectrum) -> Fit:
    """The LMMSE estimate of a channel that would have this power (delays,) in the spectrum."""
    groups, grid, noise = table.groups, table.grid, spectrum.loading
    profile = table.gain_power(power)
    tolerance = _TOLERANCE**2 * min(noise, spectrum.power.mean()) * folded[0].size
    channels, most = [], 0
    for group, (weights, rows) in enumerate(zip(groups.weights, folded, strict=True)):
        # Conjugate gradients on (A profile A^H + noise) z = folded, keeping the gains profile A^H z.
        residual = rows.astype(complex)
        gains = np.zeros((len(rows), len(weights), len(grid)), complex)
        direction, last, steps = np.zeros_like(residual), np.inf, 0
        while (size := np.vdot(residual, residual).real) > tolerance and steps < _MOST_ITERATIONS:
            direction, last, steps = residual + size / last * direction, size, steps + 1
            spread = profile * grid.correlate(direction[:, np.newaxis] * weights.conj(), group)
            image = np.sum(grid.at_pilots(spread, group) * weights, axis=1) + noise * direction
            share = size / np.vdot(direction, image).real
            gains += share * spread
            residual -= share * image
        channels.append(grid.across_band(gains.astype(folded.dtype), group))
        most = max(most, steps)
    channel = np.moveaxis(groups.by_antenna(np.array(channels)), -1, 0)
    return Fit("dense", channel, spectrum.noise_var, iterations=most, converged=most < _MOST_ITERATIONS)
