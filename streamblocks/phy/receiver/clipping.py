"""Detects clipping in the histogram of the samples, which piles up at a limit of I, Q or the magnitude.

A converter's limit is exact. An amplifier limits the magnitude, and noise or rounding after it spreads the
pile, which is then found as a narrow peak at the upper end of an otherwise smooth histogram.
"""

from collections import deque

import numpy as np

_FORGETTING = 0.9  # from one window to the next
_LOUD = 0.25  # of the largest magnitude; the share of clipping is counted among samples above this
_FEWEST_AT_LIMIT = 6  # values in one window that are no accident
_ROUNDING = 1e-5  # as a share of the limit; the magnitudes of clipped samples differ by so much

_REMEMBERED = 16  # windows in the histogram of magnitudes, each from its loudest antenna
_INTERVAL = 4  # windows between two searches of it, which take longer than all else here
_RUN, _CONSTANT_ENVELOPE = 15, 0.1  # so many magnitudes in a row, of this relative deviation, are modulation
_PEAK_WIDTHS = np.array([0.03, 0.045, 0.07, 0.1])  # that are tried, as shares of the limit
_PEAK_RATIO = 2.5  # to the bin below. The envelope of two tones has 1 / (sqrt(2) - 1) = 2.41 unclipped
_DEVIATIONS = 3.0  # by which the peak must exceed that ratio
_SMOOTH_BINS, _SMOOTH_RATIO = 6, 3.0  # so many bins below differ by less. Those of QAM have gaps


class ClippingDetector:
    def __init__(self) -> None:
        self._clipped = self._loud = self._noisy_share = 0.0
        self._windows = 0
        self._magnitudes: deque[np.ndarray] = deque(maxlen=_REMEMBERED)

    @property
    def value(self) -> float:
        """The share of the loud samples that were clipped, lately."""
        return self._clipped / self._loud if self._clipped >= 1 else self._noisy_share

    def update(self, window: np.ndarray) -> None:
        self._clipped, self._loud = _FORGETTING * self._clipped, _FORGETTING * self._loud
        magnitudes = np.abs(window)
        for samples, sizes in zip(window, magnitudes, strict=True):
            loud = samples[sizes > _LOUD * sizes.max()]
            self._clipped += _count_at_exact_limit(loud) if len(loud) else 0
            self._loud += len(loud)
        varying = _without_constant_envelope(magnitudes[magnitudes.max(axis=1).argmax()])
        self._magnitudes.append(varying[varying > _LOUD * varying.max(initial=0)].astype(np.float32))
        self._windows += 1
        if self._windows % _INTERVAL == 0:
            self._noisy_share = _share_at_noisy_limit(np.sort(np.concatenate(self._magnitudes)))


def _count_at_exact_limit(samples: np.ndarray) -> int:
    levels = np.stack([samples.real, -samples.real, samples.imag, -samples.imag, np.abs(samples)])
    at_limit = _is_largest(levels)
    if np.count_nonzero(at_limit.any(axis=0)) < _FEWEST_AT_LIMIT:  # the usual case, made quick
        return 0
    # Coarse samples also share their largest value, but fewer than share the next one.
    below = _is_largest(np.where(at_limit, -np.inf, levels))
    is_piled = at_limit.sum(axis=1) >= np.maximum(2 * below.sum(axis=1), _FEWEST_AT_LIMIT)
    clipped = samples[at_limit[is_piled].any(axis=0)]
    # So does a signal that repeats with next to no noise, but then it is the same few samples.
    return len(clipped) if len(np.unique(clipped)) >= _FEWEST_AT_LIMIT else 0


def _is_largest(levels: np.ndarray) -> np.ndarray:
    top = levels.max(axis=1, keepdims=True)
    return (levels >= top - _ROUNDING * np.abs(top)) & np.isfinite(top)


def _without_constant_envelope(magnitudes: np.ndarray) -> np.ndarray:
    """Sync words and PSK data pile up by themselves. They come in runs, which clipped samples do not."""
    starts_a_run = _RUN * _run_sums(magnitudes**2) < (1 + _CONSTANT_ENVELOPE**2) * _run_sums(magnitudes) ** 2
    return magnitudes[_run_sums(np.pad(starts_a_run, _RUN - 1)) == 0] if starts_a_run.any() else magnitudes


def _run_sums(values: np.ndarray) -> np.ndarray:
    totals = np.concatenate([[0], values.cumsum()])
    return totals[_RUN:] - totals[:-_RUN]


def _share_at_noisy_limit(magnitudes: np.ndarray) -> float:
    """From sorted magnitudes. The peak is the fullest bin near their upper end."""
    if not len(magnitudes):
        return 0.0
    # Noise leaves a tail above the peak, so its upper edge is tried at several distances from the largest.
    widths = magnitudes[-1] * _PEAK_WIDTHS[:, np.newaxis, np.newaxis]
    bins_down = np.linspace(0, 1.5, 7)[:, np.newaxis] + np.arange(_SMOOTH_BINS + 2)
    above = len(magnitudes) - np.searchsorted(
        magnitudes, (magnitudes[-1] - widths * bins_down).astype(np.float32), "right"
    )
    counts = np.diff(above)  # (widths, upper edges, bins from the peak downwards)
    peak, below = counts[..., 0], counts[..., 1:]
    excess = peak - _PEAK_RATIO * below[..., 0]
    is_limit = excess > _DEVIATIONS * np.sqrt(peak + _PEAK_RATIO**2 * below[..., 0])
    is_limit &= (below.max(axis=-1) < _SMOOTH_RATIO * below.min(axis=-1)) & (above[..., 0] < peak / 4)
    clipped = above[..., 1] - below[..., 0]
    return float(clipped[is_limit].max(initial=0)) / len(magnitudes)
