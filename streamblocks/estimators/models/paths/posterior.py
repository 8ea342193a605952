"""The gains and their error, once the components' positions are known.

Neighbouring delays share noise, while an angular profile ties together the antennas of one delay. Expectation
propagation (Minka, 2001) passes between those two views, so neither needs a matrix over both antennas and
delays.
"""

from __future__ import annotations

import numpy as np

from streamblocks.estimators.fit import Fit
from streamblocks.estimators.models.paths.fitting import ComponentFit
from streamblocks.estimators.models.profile.per_tap import TapProfiles

_ROUNDS = 3
_LEAST_RIDGE = 1e-12  # of an atom's energy; two taps at one delay would else leave the Gram matrix singular
_FIT_RIDGE = 1e-3  # of the fit's own ridge, which the prior replaces
_WEAKEST = 1e-3  # a gain's prior variance over its noise
_DECADE = 10.0
_UNSEEN = 0.2  # components expected in the decade above the threshold, where none was found
_NEARLY_ONE = 1 - 1e-6


def posterior(model: str, fit: ComponentFit, profiles: TapProfiles | None) -> Fit:
    family, count, rx_antennas = fit.family, len(fit), fit.data.shape[1]
    delays = fit.positions[:, 0].copy()
    if not count:
        nothing = np.zeros((0, rx_antennas, family.measurement.antennas), complex)
        return Fit(model, nothing, fit.noise_var, delays=delays, power=0.0)
    gains, covariance, profiles = _propagate(fit, profiles)
    unknowns = float(np.sum(covariance * fit.gram.mT).real) / fit.noise_var
    if profiles is not None and (share := _stein_share(fit, gains, unknowns)) < 1:
        shares = (
            share if profiles.noisy_rows is None else np.where(profiles.noisy_rows, 1, share)[:, np.newaxis]
        )
        gains = fit.gains + shares * (gains - fit.gains)
        covariance = share * covariance + (1 - share) * fit.noise_var * fit.inverse

    overlaps, is_real = family.overlaps(fit.positions), np.tile(family.used[:, np.newaxis], count)
    gains = gains * is_real
    noise_error = rx_antennas * float(np.sum((covariance * is_real * overlaps.T).real))
    # What a unit of energy at the pilots is in the channel.
    to_channel = float(np.sum(overlaps.diagonal().real * is_real) / np.einsum("gkk", fit.gram).real.sum())
    noise_error += to_channel * fit.noise_var * fit.positions.size / 2 * fit.samples / fit.freedom
    return Fit(
        model,
        family.at_antennas(fit.positions, gains),
        fit.noise_var,
        noise_error + to_channel * _missed_energy(fit),
        terms=count,
        delays=delays,
        power=float(np.sum((gains @ overlaps * gains.conj()).real)),
        noise_error=noise_error,
        unknowns=unknowns,
        row_shares=profiles.row_shares if profiles else None,
    )


def _propagate(
    fit: ComponentFit, profiles: TapProfiles | None
) -> tuple[np.ndarray, np.ndarray, TapProfiles | None]:
    """The gains' mean (groups, Nr, atoms) and covariance (groups, atoms, atoms); and the profiles if used."""
    (groups, width), count, used = fit.family.used.shape, len(fit), fit.family.used[:, np.newaxis]
    ridge = max(_FIT_RIDGE * fit.ridge, _LEAST_RIDGE * fit.family.atom_power * fit.family.samples)
    precision, matched = (
        (fit.gram + ridge * np.eye(count * width)) / fit.noise_var,
        fit.matched / fit.noise_var,
    )

    def solved(mean: np.ndarray | float, variance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Across the delays, under a prior of this variance for each component."""
        prior_precision = (1 / variance).repeat(width)
        covariance = np.linalg.inv(precision + np.diag(prior_precision))
        return (matched + mean * prior_precision) @ covariance, covariance

    def mean_power(gains: np.ndarray) -> np.ndarray:
        return (gains.real**2 + gains.imag**2).reshape(-1, count, width).sum(axis=(0, 2)) / fit.gains_each

    mean: np.ndarray | float = 0.0
    variance = mean_power(fit.gains) + 1e-30
    for round_ in range(_ROUNDS):
        gains, covariance = solved(mean, variance)
        variances = np.diagonal(covariance, axis1=1, axis2=2).real.reshape(groups, count, width)
        seen, seen_var = _extrinsic(
            gains, np.sum(variances * used, axis=(0, 2)) / used.sum(), mean, variance, width
        )
        by_component = seen.reshape(groups, -1, count, width)
        if profiles is not None and not round_ and not profiles.suit(by_component, seen_var):
            profiles = None
        if profiles is None:
            variance = np.maximum(mean_power(seen) - seen_var, _WEAKEST * seen_var)
            if round_:
                break
            continue
        denoised, left = profiles.denoise(by_component, seen_var)
        mean, variance = _extrinsic(denoised.reshape(seen.shape), left, seen, seen_var, width)
        if not round_ and profiles.still_hold:
            break
    gains, covariance = solved(mean, variance)
    if (
        profiles is not None and profiles.noisy_rows is not None
    ):  # one variance for all rows does not suit them
        gains[:, profiles.noisy_rows] = denoised.reshape(gains.shape)[:, profiles.noisy_rows]
    return gains, covariance, profiles


def _stein_share(fit: ComponentFit, gains: np.ndarray, unknowns: float) -> float:
    """How far to go from least squares to these gains, by Stein's unbiased estimate of the risk (SURE).

    It is below 1 if the profiles removed more than the noise that they claim to have removed.
    """
    change, count = gains - fit.gains, len(fit) * fit.gains_each
    removed = float(np.vdot(change, change @ fit.gram).real)
    claimed = max(count + count**0.5 - fit.data.shape[1] * unknowns, 0.0) * fit.noise_var
    return claimed / max(removed, 1e-300)


def _extrinsic(
    mean: np.ndarray, variance: np.ndarray, prior: np.ndarray | float, prior_var: np.ndarray, width: int
) -> tuple[np.ndarray, np.ndarray]:
    """A Gaussian posterior divided by its prior."""
    share = np.minimum(np.maximum(variance / prior_var, 1e-30), _NEARLY_ONE)
    each = share.repeat(width)
    return (mean - each * prior) * (1 / (1 - each)), prior_var * share / (1 - share)


def _missed_energy(fit: ComponentFit) -> float:
    """At the pilots, of the components that are too weak to find or that the model has no room for.

    As many components a decibel are taken to lie below the threshold as above it.
    """
    level = (fit.threshold - fit.gains_each) * fit.noise_var
    excess = fit.explained - fit.gains_each * fit.noise_var
    # One that was found below the threshold suggests others, but is itself not missed.
    marginal = np.count_nonzero(excess < _DECADE * level) - np.count_nonzero(excess < level) / 2
    below = min((marginal + _UNSEEN) * level / np.log(_DECADE), fit.residual_var * fit.samples)
    if fit.positions.shape[1] > 1:
        # With angles to choose from, one just above the threshold may be only the sum of several below it.
        margins = np.minimum(fit.threshold * fit.noise_var - fit.explained, 0)
        below += float(fit.explained @ np.exp(margins / level))
    unexplained = fit.misfit - fit.noise_var * (fit.freedom + 2 * fit.freedom**0.5)
    return max(below, unexplained) * fit.samples / fit.freedom
