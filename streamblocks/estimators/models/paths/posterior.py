"""The gains and their error, once the components' places are known.

Neighbouring delays share noise, while the prior ties together the antennas of one delay. Expectation
propagation passes between those two views, so neither needs a matrix over both antennas and delays.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from streamblocks.estimators.models.paths.fitting import ComponentFit
from streamblocks.estimators.models.paths.plane_waves import WidebandPaths
from streamblocks.estimators.models.profile.per_tap import Profiles

_ROUNDS = 3
_DECADE = 10.0
_UNSEEN = 0.2  # components expected in the decade above the bar, where none was found
_NEARLY_ONE = 1 - 1e-6


@dataclass
class WidebandPosterior:
    """Energies are those of one subcarrier on average, summed over the antennas.

    gains:   (Nr, Nt, components)
    noise:   the energy of the error that noise causes
    missing: the energy of the components that are too weak to find, or that the model has no room for
    """

    gains: np.ndarray
    energy: float
    noise: float
    missing: float


def posterior(fit: ComponentFit, profiles: Profiles | None, on_ports: np.ndarray | None) -> WidebandPosterior:
    """`profiles` are over the receive antennas, or over the ports if `on_ports` numbers them."""
    (groups, width), count, rx_antennas = fit.model.used.shape, len(fit), fit.heard.shape[1]
    used = fit.model.used[:, np.newaxis]
    noise_var = max(fit.noise_var, fit.rounding)
    # Two taps at one delay would leave the matrix singular to within the rounding of the Gram matrix.
    ridge = max(fit.ridge * 1e-3, 1e-12 * fit.model.atom_power * fit.model.samples)
    precision = (fit.gram + ridge * np.eye(count * width)) / noise_var
    matched = fit.matched / noise_var

    def each_atom(values: np.ndarray) -> np.ndarray:
        return values.repeat(width)

    def solved(mean: np.ndarray | float, variance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        covariance = np.linalg.inv(precision + np.diag(1 / each_atom(variance)))
        return (matched + mean * each_atom(1 / variance)) @ covariance, covariance

    def mean_power(gains: np.ndarray) -> np.ndarray:
        return (gains.real**2 + gains.imag**2).reshape(-1, count, width).sum(axis=(0, 2)) / fit.gains_each

    mean: np.ndarray | float = 0.0
    variance = mean_power(fit.gains) + 1e-30
    for round_ in range(_ROUNDS):
        gains, covariance = solved(mean, variance)
        doubts = np.diagonal(covariance, axis1=1, axis2=2).real.reshape(groups, count, width)
        doubt = np.sum(doubts * used, axis=(0, 2)) / used.sum()
        seen, seen_var = _without(gains, doubt, mean, variance, width)
        by_delay = _by_delay(seen.reshape(groups, -1, count, width), on_ports)
        if profiles is not None and not round_ and profiles.are_new and not profiles.suit(by_delay, seen_var):
            profiles = None
        if profiles is None:
            variance = np.maximum(mean_power(seen) - seen_var, 1e-3 * seen_var)
            if round_:
                break
            continue
        cleaned, left = profiles.denoise(by_delay, seen_var)
        cleaned = _by_group(cleaned, on_ports, groups)
        mean, variance = _without(cleaned.reshape(seen.shape), left, seen, seen_var, width)
        if not round_ and profiles.still_hold:
            break
    gains, covariance = solved(mean, variance)
    if profiles is not None and (trust := _trust(fit, gains, covariance, noise_var)) < 1:
        gains = fit.gains + trust * (gains - fit.gains)
        covariance = trust * covariance + (1 - trust) * noise_var * fit.inverse

    overlaps, real = fit.model.overlaps(fit.places), np.tile(used, count)
    gains = gains * real
    energy = float(np.sum((gains @ overlaps * gains.conj()).real))
    noise = rx_antennas * float(np.sum((covariance * real * overlaps.T).real))
    # What a unit of energy at the pilots is in the channel.
    exchange = float(
        np.sum(overlaps.diagonal().real * real) / np.trace(fit.gram, axis1=1, axis2=2).real.sum()
    )
    noise += exchange * noise_var * fit.places.size / 2 * fit.samples / fit.freedom
    return WidebandPosterior(
        fit.model.at_antennas(fit.places, gains), energy, noise, exchange * _missing(fit, noise_var)
    )


def _trust(fit: ComponentFit, gains: np.ndarray, covariance: np.ndarray, noise_var: float) -> float:
    """How far to go from least squares to these gains, by Stein's estimate of the risk.

    It is below 1 if the profiles removed more than the noise that they claim to have removed.
    """
    change, count = gains - fit.gains, len(fit) * fit.gains_each
    removed = float(np.vdot(change, change @ fit.gram).real)
    left = fit.heard.shape[1] * float(np.sum(covariance * fit.gram.mT).real)
    return max((count + count**0.5) * noise_var - left, 0.0) / max(removed, 1e-300)


def _without(
    mean: np.ndarray, variance: np.ndarray, known: np.ndarray | float, known_var: np.ndarray, width: int
) -> tuple[np.ndarray, np.ndarray]:
    """A Gaussian belief divided by the part of it that was known before."""
    share = np.minimum(np.maximum(variance / known_var, 1e-30), _NEARLY_ONE)
    each = share.repeat(width)
    return (mean - each * known) * (1 / (1 - each)), known_var * share / (1 - share)


def _by_delay(gains: np.ndarray, ports: np.ndarray | None) -> np.ndarray:
    """(components, others, antennas of the lattice) from gains (groups, Nr, components, width)."""
    _, rx_antennas, count, _ = gains.shape
    if ports is None:
        return gains.transpose(2, 0, 3, 1).reshape(count, -1, rx_antennas)
    return gains.transpose(2, 1, 0, 3).reshape(count, rx_antennas, -1)[..., np.argsort(ports.ravel())]


def _by_group(gains: np.ndarray, ports: np.ndarray | None, groups: int) -> np.ndarray:
    """The inverse of `_by_delay`."""
    if ports is None:
        return gains.reshape(len(gains), groups, -1, gains.shape[-1]).transpose(1, 3, 0, 2)
    return gains[..., ports].transpose(2, 1, 0, 3)


def _missing(fit: ComponentFit, noise_var: float) -> float:
    """The energy at the pilots. As many components a decibel are taken to lie below the bar as above it."""
    level = (fit.bar - fit.gains_each) * noise_var
    excess = fit.worth - fit.gains_each * noise_var
    # One that was found below the bar suggests others, but is itself not missing.
    marginal = np.count_nonzero(excess < _DECADE * level) - np.count_nonzero(excess < level) / 2
    below = min((marginal + _UNSEEN) * level / np.log(_DECADE), fit.residual_var * fit.samples)
    if isinstance(fit.model, WidebandPaths):
        # One just above the bar may be only the sum of several below it.
        below += float(fit.worth @ np.exp(np.minimum(fit.bar * noise_var - fit.worth, 0) / level))
    unexplained = fit.energy - noise_var * (fit.freedom + 2 * fit.freedom**0.5)
    return max(below, unexplained) * fit.samples / fit.freedom
