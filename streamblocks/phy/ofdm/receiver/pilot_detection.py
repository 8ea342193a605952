"""Decides whether a burst holds the expected pilots, from their power delay profile.

It is a matched subspace detector with a constant false-alarm rate. An inverse FFT across the subcarriers puts
the energy of a few paths into a few delays, while noise, data and other signals spread over all. For noise,
the share in any given delays has a beta distribution, and a union bound allows for choosing the strongest.
The profile also gives the SNR, and feeds the timing.
"""

import math
from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import scipy

from streamblocks.errors import InputError
from streamblocks.phy.ofdm.receiver.bursts import PilotLayout
from streamblocks.phy.receiver.samples import power

MAX_SPACING = 96  # subcarriers between pilots that can be compared

_FEWEST_BINS = 64  # of a profile, so that its peaks can be interpolated
_PATH_COUNTS = np.array([1, 2, 3, 4, 6, 8, 12, 16, 24, 32])  # each is tried, and the best evidence counts
_LAYOUTS_FOR_SPACING = 8  # more would show the same
_REGULAR_SPACING = 0.25  # the spacing is the least distance with this share of the most pairs of equal pilots
_RANK_TOLERANCE = 1e-5  # of the largest eigenvalue
_FAINTEST_PATH = 10**-2.5  # of the strongest; the Hann taper's sidelobes lie 6 dB lower
_OVER_SIDELOBES = 3.0  # a path must also be so much stronger than those of uneven pilots
_FALSE_PATH = 1e-4  # the chance that noise passes for a path in one profile
_PILOTS_TO_JUDGE_A_SYMBOL = 24  # for each port; with fewer its share is too noisy
_AGREEMENT = 0.6  # a symbol disagrees if it has under this part of another's share, which is itself over it
_SMALLEST_CHANCE, _CERTAIN = 1e-200, 500.0  # the evidence for a chance that a float hardly holds
_TINY = 1e-30


def port_basis(values: np.ndarray) -> np.ndarray:
    """Orthonormal rows that span what one symbol's pilots (ports, L) can give on a flat channel.

    It is empty if that is over half of all they could be, since the pilots then look like noise.
    """
    strengths, mixtures = np.linalg.eigh(values @ values.conj().T)
    kept = strengths > _RANK_TOLERANCE * strengths[-1]
    basis = (mixtures[:, kept] / np.sqrt(strengths[kept])).conj().T @ values
    return basis if 2 * len(basis) <= values.shape[1] else basis[:0]


class DelayAxis:
    """Pilots that repeat every `spacing` subcarriers show delays modulo `window` samples, in `bins` steps."""

    def __init__(self, shapes: Iterable[PilotLayout], fft_size: int) -> None:
        correlation, widest = np.zeros(MAX_SPACING + 1), 0
        for count, shape in enumerate(shapes):
            for pilots in shape.by_symbol():
                subcarriers = shape.pattern.subcarriers[pilots] - shape.pattern.subcarriers[pilots[0]]
                widest = max(widest, int(subcarriers[-1]))
                if count < _LAYOUTS_FOR_SPACING:
                    correlation += _pair_correlation(port_basis(shape.pattern.matrix[:, pilots]), subcarriers)
        if correlation.max() < 1e-9:
            raise InputError(
                "these pilots cannot be told from noise: a symbol needs at least twice as many pilots as "
                f"ports, and some within {MAX_SPACING} subcarriers of each other"
            )
        self.spacing = int(np.argmax(correlation > _REGULAR_SPACING * correlation.max()))
        self.groups = widest // self.spacing + 1
        self.oversampling = max(2, math.ceil(_FEWEST_BINS / self.groups))
        self.bins, self.window = self.groups * self.oversampling, fft_size / self.spacing
        self.step, self.resolution = self.window / self.bins, self.window / self.groups


class Detection(NamedTuple):
    """Of one burst.

    profile:  power by delay, with low sidelobes and a sum of 1
    least:    the level in it above which a peak is a path
    evidence: -ln of the chance that noise looks as much like pilots
    snr:      of the pilots, by the profile's floor
    has_discontinuity: symbols that should agree do not, as when samples were lost between them
    """

    profile: np.ndarray
    least: float
    evidence: float
    snr: float
    has_discontinuity: bool


class PilotDetector:
    """For bursts of one layout. Each row of each symbol's `port_basis` gives one frequency response."""

    def __init__(self, shape: PilotLayout, axis: DelayAxis) -> None:
        self._axis, self._sends_twice = axis, shape.sends_twice
        self._build_despreading(shape)
        self._pilots = int(self._sizes.sum())
        cells, per_response = axis.groups, self._pilots / len(self._symbol_of_response)
        self._counts = _PATH_COUNTS[
            : max(np.searchsorted(_PATH_COUNTS, min(cells, per_response) * 2 / 3, "right"), 1)
        ]
        # The log of the ways to choose so many delays, for the union bound.
        self._choices = np.log([float(axis.oversampling * math.comb(cells, count)) for count in self._counts])
        # Uneven pilots spread one path, or one accident of the noise, over several delays.
        flat = np.exp(1j * np.arange(shape.pattern.matrix.shape[0]) ** 2) @ shape.pattern.matrix
        plain, tapered = self._powers(self._responses(flat[np.newaxis] / np.abs(flat).max())).sum(axis=(1, 2))
        self._spread = np.sort(plain[:: axis.oversampling])[::-1].cumsum()[self._counts - 1] / plain[0]
        lobe = np.argmax(np.diff(tapered) > 0) or 1
        self._faintest = min(
            max(
                _FAINTEST_PATH,
                _OVER_SIDELOBES * tapered[lobe : axis.bins // 2 + 1].max(initial=0) / tapered[0],
            ),
            0.5,
        )

    def _build_despreading(self, shape: PilotLayout) -> None:
        axis, (matrix, subcarriers) = self._axis, shape.pattern
        responses, tapers, symbol_of_response, members = [], [], [], list[np.ndarray]()
        alike: dict[bytes, list[int]] = {}
        for pilots, basis in _usable_symbols(shape):
            values = matrix[:, pilots]
            group = (subcarriers[pilots] - subcarriers[pilots[0]]) // axis.spacing
            taper = np.pad(np.hanning(group[-1] + 3)[1:-1], (0, axis.groups - group[-1] - 1))
            for row in basis:
                responses.append(
                    scipy.sparse.coo_array((row.conj(), (group, pilots)), (axis.groups, len(subcarriers)))
                )
                tapers.append([np.ones(axis.groups), taper / np.sqrt(np.mean(taper[group] ** 2))])
                symbol_of_response.append(len(members))
            if len(pilots) >= _PILOTS_TO_JUDGE_A_SYMBOL * len(basis):
                gram, part = values @ values.conj().T, subcarriers[pilots[0]] // np.ptp(subcarriers[pilots])
                extent = np.rint(np.log2([len(pilots), np.ptp(subcarriers[pilots])]))
                key = np.append(np.rint(8 * gram / np.abs(gram).max()), [part, *extent]) + 0
                alike.setdefault(key.tobytes(), []).append(len(members))
            members.append(np.isin(np.arange(len(subcarriers)), pilots))
        if not responses:
            raise InputError(
                "a burst cannot be told from noise: none of its symbols has twice as many pilots as ports"
            )
        self._despreading = scipy.sparse.vstack(responses, "csr", np.complex64)
        self._despreading.eliminate_zeros()
        self._tapers = np.array(tapers, np.float32).swapaxes(0, 1)[:, np.newaxis]
        self._members = np.array(members, np.float32).T
        self._sizes, self._symbol_of_response = self._members.sum(axis=0), np.array(symbol_of_response)
        self._alike = [symbols for symbols in alike.values() if len(symbols) > 1]

    def read(self, received: np.ndarray) -> Detection | None:
        """From (antennas, L). None for silence."""
        if not _TINY < (scale := np.abs(received).max()) < np.inf:
            return None
        received = received / scale
        levels = power(received) @ self._members / self._sizes + 1e-12
        # Every antenna and symbol counts alike, so that a loud one cannot pass for many.
        weights = 1 / levels[:, self._symbol_of_response]
        responses = self._responses(received)
        plain, tapered = self._powers(responses)
        shares = np.einsum("rt,rtb->tb", weights / (len(received) * self._pilots), plain)
        total = shares.sum(axis=0)
        cells = np.arange(total.argmax() % self._axis.oversampling, len(total), self._axis.oversampling)
        strongest = cells[np.argsort(-total[cells])[: self._counts[-1]]]
        held = total[strongest].cumsum()[self._counts - 1] / self._spread
        evidence = self._evidence(held, responses * np.sqrt(weights)[..., None])
        best = evidence.argmax()

        profile, looks = tapered.sum(axis=(0, 1), dtype=float), weights.size
        quartile, rare = _noise_levels(looks, len(cells))
        floor = np.partition(profile, len(profile) // 4)[len(profile) // 4] / quartile
        noise, mean = (
            max(float(floor) / looks, 1e-10),
            float(levels.mean(axis=0) @ self._sizes) / self._pilots,
        )
        peak, area = profile.max(), profile.sum() + _TINY
        return Detection(
            profile / area,
            max(self._faintest * peak, floor * rare) / area,
            float(evidence[best]),
            max(mean / noise - 1, float(total.max() - total.mean()), 1e-3),
            self._has_discontinuity(shares[:, strongest[: self._counts[best]]].sum(axis=1)),
        )

    def _responses(self, received: np.ndarray) -> np.ndarray:
        return (self._despreading @ received.T).T.reshape(len(received), -1, self._axis.groups)

    def _powers(self, responses: np.ndarray) -> np.ndarray:
        """(plain and tapered, antennas, responses, bins)"""
        return power(scipy.fft.ifft(responses * self._tapers, self._axis.bins, norm="forward"))

    def _evidence(self, shares: np.ndarray, responses: np.ndarray) -> np.ndarray:
        """The share of white noise in some dimensions has a beta distribution."""
        antennas, per_antenna, groups = responses.shape
        rows = responses.reshape(-1, groups)
        # A wrong signal gives the same errors on every antenna and port, and in symbols that are sent twice.
        symbols = np.tile(self._symbol_of_response, antennas) * (not self._sends_twice)
        related = symbols == symbols[:, np.newaxis]
        gram = rows @ rows.conj().T
        by_chance = (related.sum() / len(rows) - 1) / groups
        repeats = len(rows) * power(gram)[related].sum() / (gram.trace().real ** 2 + _TINY) - by_chance
        looks = antennas / max(float(repeats), 1)
        inside = self._counts * per_antenna
        shares = np.minimum(shares, 1)
        chance = scipy.special.betainc(looks * (self._pilots - inside), looks * inside, 1 - shares)
        # Where the chance is too small for a float, more of the energy is the better account.
        return shares - np.where(
            chance > _SMALLEST_CHANCE, np.log(chance + _SMALLEST_CHANCE) + self._choices, -_CERTAIN
        )

    def _has_discontinuity(self, by_response: np.ndarray) -> bool:
        if not self._alike:
            return False
        shares = (np.bincount(self._symbol_of_response, by_response) * self._pilots / self._sizes).tolist()
        groups = ([shares[symbol] for symbol in symbols] for symbols in self._alike)
        return any(max(group) > _AGREEMENT and min(group) < _AGREEMENT * max(group) for group in groups)


def _usable_symbols(shape: PilotLayout) -> list[tuple[np.ndarray, np.ndarray]]:
    """The pilots and basis of each symbol, but for those with so few that they would blur the profile."""
    every = [(pilots, port_basis(shape.pattern.matrix[:, pilots])) for pilots in shape.by_symbol()]
    lengths = [len(pilots) / len(basis) if len(basis) else 0 for pilots, basis in every]
    return [each for each, length in zip(every, lengths, strict=True) if length > max(lengths) / 4]


def _pair_correlation(basis: np.ndarray, subcarriers: np.ndarray) -> np.ndarray:
    """By their distance in subcarriers, how many pairs of pilots are alike on a flat channel."""
    row = np.zeros((len(basis), subcarriers[-1] + 1 + MAX_SPACING), np.complex64)
    row[:, subcarriers] = basis
    conjugates = basis.conj().astype(np.complex64)
    products = ((row[:, subcarriers + lag] * conjugates).sum(axis=0) for lag in range(1, MAX_SPACING + 1))
    return (
        np.array([0, *(np.vdot(each, each).real for each in products)])
        * len(subcarriers) ** 2
        / max(len(basis), 1) ** 2
    )


@lru_cache(maxsize=64)
def _noise_levels(looks: int, cells: int) -> tuple[float, float]:
    """Over the mean of a profile of noise: its lower quartile, and a peak that one in 10,000 has."""
    quartile, rare = scipy.special.gammainccinv(looks, [0.75, _FALSE_PATH / cells]) / looks
    return float(quartile), float(rare)
