"""How a channel spreads in delay and in Doppler shift, in seconds and hertz (ITU-R P.1407).

Both profiles are periodograms under a Hann window w, in which a lone path of gain g peaks at |g|^2:
P(delay) = |sum over k of w[k] H[k] exp(2j pi f[k] delay)|^2 / (sum of w)^2, and likewise over time.
"""

import numpy as np
from numpy.typing import ArrayLike

from streamblocks._checks import finite_array, numeric_array, positive_number
from streamblocks.errors import InputError
from streamblocks.phy.subcarriers import EARLY_SHARE

_OVERSAMPLING = 4  # points in one resolved step, so that a path between two steps keeps its height
_VALUES_AT_ONCE = 2**20
_MOST_GRID_POINTS = 2**20
_OFF_GRID = 0.01  # of the spacing, by which a frequency may be rounded
_SEGMENT = 512  # bursts in one Doppler periodogram; a longer stream gives the mean of several (Welch, 1967)
_DOPPLER_ROWS = 512  # antennas times subcarriers that are looked at: neighbours would tell nothing new


def delay_profile(H: ArrayLike, frequency_hz: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """Rising delays in seconds, and their mean power over all axes of H but the last, its subcarriers.

    The frequencies lie on an even grid, in any order and perhaps with gaps. An eighth of the delays that
    their spacing tells apart lies before zero.
    """
    H, frequencies = np.atleast_2d(numeric_array("H", H)), _axis("frequency_hz", frequency_hz)
    if H.shape[-1] != len(frequencies) or not H.size:
        raise InputError(f"H is {H.shape}, but its last axis must have the {len(frequencies)} frequencies")
    step = max(_VALUES_AT_ONCE // (_OVERSAMPLING * H[0].size), 1)
    total = 0.0
    for first in range(0, len(H), step):
        rows = finite_array("H", H[first : first + step]).reshape(-1, len(frequencies))
        delays, power = delay_powers(rows, frequencies, _OVERSAMPLING)
        total = total + power.sum(axis=0)
    return delays, np.asarray(total) * len(frequencies) / H.size


def rms_delay_spread(H: ArrayLike, frequency_hz: ArrayLike, floor_db: float = 25) -> float:
    """In seconds, from the part of `delay_profile` within `floor_db` of its peak.

    The window's own width is taken out, so that a lone path has almost none.
    """
    return spread_of(delay_profile(H, frequency_hz), _axis("frequency_hz", frequency_hz), floor_db)


def spread_of(profile: tuple[np.ndarray, np.ndarray], frequencies: np.ndarray, floor_db: float = 25) -> float:
    floor = 10 ** (-positive_number("floor_db", floor_db) / 10)

    def variance(delays: np.ndarray, power: np.ndarray) -> float:
        weights = np.where(power >= floor * power.max(), power, 0)
        return float(np.cov(delays, aweights=weights, ddof=0)) if weights.any() else 0.0

    return (
        max(variance(*profile) - variance(*delay_profile(np.ones(len(frequencies)), frequencies)), 0) ** 0.5
    )


def doppler_spectrum(H: ArrayLike, time_s: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """Rising Doppler shifts in Hz, and their mean power over all axes of H but the first, its bursts.

    The shifts span the usual rate of the bursts. Bursts may be missing.
    """
    H, times = numeric_array("H", H), _axis("time_s", time_s)
    if H.shape[:1] != times.shape or not H.size or not (np.diff(times) > 0).all():
        raise InputError(f"time_s must rise, with a time for each burst on the first axis of H {H.shape}")
    if H.ndim == 4:
        H = H[..., :: -(-H[0].size // _DOPPLER_ROWS)]
    segments = np.array_split(np.arange(len(times)), -(-len(times) // _SEGMENT))
    shifts = np.fft.fftshift(np.fft.fftfreq(_OVERSAMPLING * len(segments[0]), np.median(np.diff(times))))
    power = np.zeros(len(shifts))
    for bursts in segments:
        since = times[bursts] - times[bursts[0]]
        window = np.sin(np.pi * (since + since[1]) / (since[-1] + 2 * since[1])) ** 2
        transform = np.exp(-2j * np.pi * np.outer(shifts, since)) * window / window.sum()
        power += np.mean(abs(transform @ finite_array("H", H[bursts]).reshape(len(bursts), -1)) ** 2, axis=1)
    return shifts, power / len(segments)


def delay_powers(
    rows: np.ndarray, frequencies: np.ndarray, oversampling: int
) -> tuple[np.ndarray, np.ndarray]:
    """The delays, and the periodogram of each of `rows` (..., subcarriers)."""
    spacing = float(np.diff(np.sort(frequencies)).min(initial=np.ptp(frequencies) or 1))
    steps = (frequencies - frequencies.min()) / (spacing or np.inf)
    if not spacing or steps.max() > _MOST_GRID_POINTS or abs(steps - np.rint(steps)).max() > _OFF_GRID:
        raise InputError("frequency_hz must lie on an even grid, with each frequency once")
    index = np.rint(steps).astype(int)
    grid = np.zeros((*rows.shape[:-1], index.max() + 1), complex)
    grid[..., index] = rows
    # A hole, as at an unused DC subcarrier, would put a floor under every delay.
    holes = np.setdiff1d(np.intersect1d(index - 1, index + 1), index)
    grid[..., holes] = (grid[..., holes - 1] + grid[..., holes + 1]) / 2
    window, size = np.hanning(grid.shape[-1] + 2)[1:-1], oversampling * grid.shape[-1]
    early = int(EARLY_SHARE * size)
    power = abs(np.fft.ifft(grid * window, size) * size / window.sum()) ** 2
    return (np.arange(size) - early) / (size * spacing), np.roll(power, early, axis=-1)


def _axis(name: str, values: ArrayLike) -> np.ndarray:
    if (axis := finite_array(name, values).ravel()).dtype.kind == "c" or len(axis) < 2:
        raise InputError(f"{name} must hold at least two real numbers")
    return axis.astype(float)
