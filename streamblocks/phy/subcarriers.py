"""The frequency axis of a wideband channel.

Subcarriers are equally spaced and numbered from 0, lowest first. A delay is counted in taps of one over the
bandwidth, so a path of delay d turns subcarrier k by exp(-2j pi k d / band).
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from streamblocks._checks import finite_array, whole_number
from streamblocks.errors import InputError
from streamblocks.phy.antennas.geometry import phasors_of_turns
from streamblocks.phy.noise import complex_normal

MAX_BAND = 2**15
MAX_CHANNEL_ENTRIES = 2**23
"""Of one burst's Nr x Nt x band: what a frame holds in single precision."""
EARLY_SHARE = 1 / 8
"""Of the delay window, that lies before the timing reference."""

# Delays whose pilots overlap by this much are not told apart. A comb that slips by half a step in the middle,
# as at an unused DC subcarrier, still repeats with 0.52.
_ALIKE = 0.45
_PROBES, _OVERSAMPLING = 64, 8


class DelayWindow(NamedTuple):
    """The delays, in taps, that pilots tell apart. A path outside is taken for one inside."""

    start: float
    end: float

    @property
    def width(self) -> float:
        return self.end - self.start

    def __str__(self) -> str:
        return f"delays from {self.start:.4g} to {self.end:.4g} taps"


def checked_band(band: int, links: int = 1) -> int:
    """`links` is Nr x Nt."""
    band = whole_number("the band", band, high=MAX_BAND)
    if links * band > MAX_CHANNEL_ENTRIES:
        raise InputError(
            f"{links} antenna pairs x {band} subcarriers is over the limit of {MAX_CHANNEL_ENTRIES} entries"
        )
    return band


def checked_subcarriers(
    subcarriers: ArrayLike | None, band: int | None, length: int
) -> tuple[np.ndarray, int]:
    """The subcarrier of each of `length` pilots, (L,) or (cycle, L), and the band.

    With a negative number among them they count from the centre, which is subcarrier band // 2.
    """
    band = None if band is None else checked_band(band)
    if subcarriers is None:
        if band not in (1, length):
            raise InputError(f"{length} pilots in a band of {band} need the list of their subcarriers")
        return np.arange(length) % band, band
    given = finite_array("the subcarriers", subcarriers)
    if given.size == length and length in (*given.shape, 1):
        given = given.ravel()
    if given.ndim not in (1, 2) or given.shape[-1] != length or not given.size:
        raise InputError(f"there must be a subcarrier for each of the {length} pilots, not {given.shape}")
    if given.dtype.kind == "b" or (given != np.round(given.real.astype(float))).any():
        raise InputError("the subcarriers must be whole numbers")
    limit, lowest, highest = band or MAX_BAND, float(given.real.min()), float(given.real.max())
    first = -(limit // 2) if lowest < 0 else 0
    if (outside := (given.real < first) | (given.real >= first + limit)).any():
        from_one = "; if they count from 1, as in MATLAB, subtract 1" * (lowest > 0 and highest == limit)
        raise InputError(
            f"subcarrier {given.real[outside][0]:.0f} is outside the "
            f"{'band' if band else 'widest band'}, whose {limit} subcarriers are numbered {first} to "
            f"{first + limit - 1}{from_one}"
        )
    band = band or int(max(-2 * lowest, 2 * highest + 1) if lowest < 0 else highest + 1)
    return given.real.astype(np.int64, order="C") + band // 2 * (lowest < 0), band


def spread_evenly(length: int, band: int) -> np.ndarray:
    """Subcarriers for `length` pilots, from one edge of the band to the other."""
    return (2 * np.arange(length) + 1) * checked_band(band) // (2 * length)


def delay_waves(delays: np.ndarray, band: int, dtype: DTypeLike) -> np.ndarray:
    """(..., band): what a unit path at each of the delays gives on every subcarrier."""
    # A coarse wave times a fine one needs far fewer exponentials than there are subcarriers.
    fine = math.isqrt(band - 1) + 1
    turns = delays[..., np.newaxis] / -band
    coarse_waves = phasors_of_turns(turns * np.arange(0, band, fine), dtype)
    waves = (
        coarse_waves[..., np.newaxis] * phasors_of_turns(turns * np.arange(fine), dtype)[..., np.newaxis, :]
    )
    return waves.reshape(*delays.shape, coarse_waves.shape[-1] * fine)[..., :band]


def delay_overlaps(delays: np.ndarray, others: np.ndarray, band: int) -> np.ndarray:
    """The mean over the band of each delay's wave times the conjugate of each other's."""
    # The geometric series (1 - z^band) / (band (1 - z)), whose exponentials are outer products.
    step, whole = (
        np.outer(np.exp(-2j * np.pi * delays / period), np.exp(2j * np.pi * others / period))
        for period in (band, 1)
    )
    is_same = np.abs(1 - step) < 1e-9
    return np.where(is_same, 1, (1 - whole) / (band * np.where(is_same, 1, 1 - step)))


def comb_of(subcarriers: np.ndarray) -> tuple[int, np.ndarray]:
    """The widest step that all lie on, and each one's number of steps from the lowest. 0 if they are one."""
    offsets = subcarriers - subcarriers.min()
    step = int(np.gcd.reduce(offsets, axis=None))
    return step, offsets // max(step, 1)


def delay_window(P: np.ndarray, subcarriers: np.ndarray, band: int) -> DelayWindow:
    """For pilots P (Nt, L). It is as wide as the least delay that some other channel would imitate.

    That is band / step for a comb, and less where antennas share one by cyclic shifts or cover codes.
    """
    sent = P.any(axis=0)
    step, teeth = comb_of(subcarriers[sent])
    width = band / step * _first_repeat(P[:, sent] / np.abs(P).max(), teeth) if step else 1.0
    return DelayWindow(-EARLY_SHARE * width, (1 - EARLY_SHARE) * width)


def _first_repeat(P: np.ndarray, teeth: np.ndarray) -> float:
    """The least d, in cycles a tooth, at which |sum of p_m p_m^H exp(2j pi teeth_m d)|_F is high again."""
    antennas, length = P.shape
    if antennas == 1 or length < 2 * antennas:  # so few pilots rest on the angles, which leaves the comb
        products = np.sum(np.abs(P) ** 2, axis=0, keepdims=True)
    else:
        left, right = complex_normal(np.random.default_rng(0), (2, _PROBES, antennas)) @ P
        products = left * right.conj()
    span = int(teeth.max()) + 1
    size = _OVERSAMPLING * 2 ** math.ceil(math.log2(span))
    on_teeth = np.zeros((len(products), span), complex)
    np.add.at(on_teeth.T, teeth, products.T)
    lags = np.fft.ifft(np.sum(np.abs(np.fft.fft(on_teeth, 2 * span)) ** 2, axis=0))[:span]
    overlap = 2 * np.fft.fft(lags, size).real - lags[0].real
    overlap -= np.median(overlap)  # pilots that mix the antennas at random overlap a little at every delay
    is_peak = (overlap > np.roll(overlap, 1)) & (overlap >= np.roll(overlap, -1))
    peaks = 1 + np.flatnonzero(is_peak[1 : size // 2 + size // span + 1])
    heights = overlap[peaks] / overlap[0]
    # Pilots in far-apart bunches overlap in fringes. Those around 0 are no repeat; later, the highest is.
    is_low = heights < _ALIKE
    runs = np.cumsum(is_low)
    is_repeat = ~is_low & ((runs > 0) | (heights > 0.999))
    if not is_repeat.any():
        return 1.0
    repeat = peaks[np.argmax(heights.round(3) * (is_repeat & (runs == runs[is_repeat][0])))]
    whole = round(size / repeat)
    return 1 / whole if abs(size / whole - repeat) <= size / span else float(repeat / size)
