"""Fits what a radio link does to a channel and no estimator can undo: a gain, a phase and a delay.

Each is fitted to the truth by least squares. The smallest set that accounts for most of the error is
allowed for, so that an estimate from a real link gets a score that means something.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from streamblocks.errors import InputError
from streamblocks.phy.metrics import energy, normalised_error

LOWEST_ERROR = 1e-14  # below this, the sums that give an aligned error are only rounding
_VALUES_AT_ONCE = 2**20
_NOTABLE_RATIO = 2  # a further allowance must halve the error
_LARGEST_ERROR = 0.5  # any estimate can be scaled to 0 dB, so only a fit well below that shows a link
_FEWEST_VALUES = 8  # in a burst; with fewer, its own gain would absorb much of a true error
_BURSTS_FOR_OFFSET, _MOST_OFFSETS = 8, 1000
_DELAY_OVERSAMPLING, _NEWTON_STEPS = 4, 4  # a grid this fine starts inside the correlation's main lobe


@dataclass(frozen=True)
class Alignment:
    """Estimate n, times factors[n] exp(j slopes[n] k) on subcarrier k, is what is compared with the truth.

    allowance: what that allows for, in words; empty if the estimates are taken as they are
    errors:    each burst's normalised error after it
    """

    allowance: str
    factors: np.ndarray
    slopes: np.ndarray
    errors: np.ndarray

    def apply(self, estimates: np.ndarray, first: int) -> np.ndarray:
        """To the bursts (count, Nr, Nt, band) from number `first` on."""
        bursts = slice(first, first + len(estimates))
        ramps = np.exp(1j * np.outer(self.slopes[bursts], np.arange(estimates.shape[-1])))
        return estimates * (self.factors[bursts, np.newaxis] * ramps)[:, np.newaxis, np.newaxis]


def matching_rows(
    estimates: np.ndarray, seq: np.ndarray, truth: np.ndarray, true_seq: np.ndarray | None
) -> tuple[np.ndarray | slice, np.ndarray | slice, str]:
    """The rows of the estimates and of the truth that are of the same bursts, and a remark for the title.

    A truth without a seq of its own counts from 0. A receiver counts from the first burst that it found, so
    the offset between the two is then the one at which its first estimates are most like the truth.
    """
    offset = 0
    if true_seq is None or len(true_seq) != len(truth):
        true_seq, first = np.arange(len(truth)), slice(_BURSTS_FOR_OFFSET)
        spare = min(len(truth) - int(seq.max()), _MOST_OFFSETS)
        if spare > 1 and seq.min() >= 0:
            rows = seq[first].astype(int)
            unlike = [_unlikeness(estimates[first], truth[rows + each]) for each in range(spare)]
            offset = int(np.argmin(unlike)) if _NOTABLE_RATIO * min(unlike) < unlike[0] else 0
    if np.array_equal(seq, true_seq):
        return slice(None), slice(None), ""  # no copy, since they may be larger than memory
    _, rows, true_rows = np.intersect1d(seq + offset, true_seq, return_indices=True)
    if not len(rows):
        raise InputError("the estimates and the true channels have no seq in common")
    return (
        rows,
        true_rows,
        f"; {len(rows):,} of {len(truth):,} true bursts matched by seq" + f" + {offset}" * bool(offset),
    )


def _unlikeness(estimates: np.ndarray, truth: np.ndarray) -> float:
    """The mean normalised error that is left after the best gain and phase for each burst."""
    overlap = abs((estimates.conj() * truth).reshape(len(truth), -1).sum(axis=1, dtype=complex)) ** 2
    return 1 - float(_ratio(overlap, energy(estimates) * energy(truth)).mean())


def pieces(name: str, channels: np.ndarray) -> Iterator[np.ndarray]:
    """Runs of bursts in double precision, from channels that may be larger than memory."""
    step = max(1, _VALUES_AT_ONCE // channels[0].size)
    for first in range(0, len(channels), step):
        piece = np.asarray(channels[first : first + step], np.complex128)
        if not (finite := np.isfinite(piece).reshape(len(piece), -1).all(axis=1)).all():
            raise InputError(f"{name} hold NaN or infinity, first in burst {first + finite.argmin()}")
        yield piece


def align(estimates: np.ndarray, truth: np.ndarray) -> tuple[np.ndarray, Alignment]:
    """The errors as they stand, and the alignment. Channels are (bursts, Nr, Nt, band), even flat ones."""
    pairs = zip(pieces("the estimates", estimates), pieces("the true channels", truth), strict=True)
    sums = zip(*(_burst_sums(*pair) for pair in pairs), strict=True)
    errors, power, correlation, peak, slopes = map(np.concatenate, sums)
    no_slopes = np.zeros(len(errors))

    def candidate(allowance: str, factors: np.ndarray, slopes: np.ndarray = no_slopes) -> Alignment:
        """|a H_est - H|^2 / |H|^2 = |a|^2 power - 2 Re(conj(a) correlation) + 1."""
        overlap = correlation if slopes is no_slopes else peak
        aligned = abs(factors) ** 2 * power - 2 * (factors.conj() * overlap).real + 1
        return Alignment(allowance, factors, slopes, np.where(power > 0, aligned, errors))

    unaligned = Alignment("", np.ones(len(errors)), no_slopes, errors)
    candidates = [unaligned]
    if correlation.sum() and estimates.size >= _FEWEST_VALUES:
        factor = correlation.sum() / power.sum()
        words = f"a gain of {_gain_db(factor)} and a phase of {round(-np.angle(factor, deg=True))}°"
        candidates.append(candidate(words, np.full(len(errors), factor)))
    if correlation.any() and estimates[0].size >= _FEWEST_VALUES:
        factor = abs(correlation).sum() / power.sum()
        words = f"a gain of {_gain_db(factor)} and each burst's phase"
        candidates.append(candidate(words, factor * np.exp(1j * np.angle(correlation))))
        candidates.append(candidate("each burst's gain and phase", _ratio(correlation, power)))
    if estimates.shape[-1] > 1 and estimates[0].size >= _FEWEST_VALUES:
        candidates.append(candidate("each burst's gain, phase and delay", _ratio(peak, power), slopes))

    least = max(min(each.errors.mean() for each in candidates), LOWEST_ERROR)
    if least > _LARGEST_ERROR:
        return errors, unaligned
    return errors, next(each for each in candidates if each.errors.mean() <= _NOTABLE_RATIO * least)


def _burst_sums(estimates: np.ndarray, truth: np.ndarray) -> tuple[np.ndarray, ...]:
    """Over |H|^2: the error, |H_est|^2, <H_est, H>, and that at the best delay. Then the delay's slope."""
    true_power = energy(truth)
    cross_spectrum = _ratio((estimates.conj() * truth).sum(axis=(1, 2)), true_power[:, np.newaxis])
    return (
        normalised_error(estimates, truth),
        _ratio(energy(estimates), true_power),
        cross_spectrum.sum(axis=1),
        *_correlation_peak(cross_spectrum),
    )


def _correlation_peak(cross_spectrum: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The largest c = sum over k of x[k] exp(-j slope k), and its slope: an FFT, then Newton on |c|^2."""
    k = np.arange(cross_spectrum.shape[1])
    size = _DELAY_OVERSAMPLING * len(k)
    slopes = 2 * np.pi / size * abs(np.fft.fft(cross_spectrum, size)).argmax(axis=1)
    for _ in range(_NEWTON_STEPS):
        terms = cross_spectrum * np.exp(-1j * np.outer(slopes, k))
        value, first, second = (terms @ (-1j * k) ** order for order in range(3))
        slopes += _ratio((value.conj() * first).real, -(abs(first) ** 2 + (value.conj() * second).real))
    return (cross_spectrum * np.exp(-1j * np.outer(slopes, k))).sum(axis=1), slopes


def _ratio(numerator: np.ndarray, denominator: np.ndarray) -> np.ndarray:
    """Zero where the denominator is not positive."""
    return numerator / np.where(denominator > 0, denominator, np.inf)


def _gain_db(factor: complex) -> str:
    """The link's gain, which is the inverse of the factor that undoes it."""
    return f"{round(-20 * math.log10(abs(factor)), 1) + 0:.1f} dB"
