"""Says why no burst is found, by searching recent samples again under each likely mistake.

The mistakes are another sample type, antennas that are interleaved, another sample rate, and I and Q swapped.
A cause is named only if undoing it makes bursts appear. Candidates for the rate come from the peaks of the
stream's autocorrelation, since sync words and cyclic prefixes both repeat after a known number of symbols.
"""

from collections import deque
from typing import Protocol

import numpy as np

from streamblocks.phy.receiver.front_end import FrontEnd
from streamblocks.phy.receiver.sample_types import as_other_types, implausible_values, looks_as_likely
from streamblocks.phy.receiver.samples import peak_offset, power

_USUAL_VALUES, _MOST_VALUES = 2**18, 2**21  # that are kept, over all antennas
_RETRY_GROWTH = 8  # a sender may start late, so it tries again when the stream has grown so many times
_LARGEST_VALUE = 1e15  # whose square single precision holds
_INTERLEAVED = (2, 4)  # the numbers of antennas that are tried
_BAND_EDGE = 0.375  # cycles per sample
_EDGE_DENSITY = 0.25  # of the mean spectral density; an oversampled stream has less beyond that edge
_PEAKS = 4  # of the autocorrelation: so many of the highest, and of the earliest
_PEAK_OVER_MEDIAN = 4.5  # noise passes that once in a million lags
_SIDELOBES = 0.05  # of a lag: how far from a peak the lower ones count as its sidelobes
_EARLY_PEAK = 0.2  # of the highest
_FEWEST_FOR_NOISE, _KURTOSIS_TOLERANCE = 2**14, 0.15  # samples; complex Gaussian noise has a kurtosis of 2
_SYMBOL_LAGS = 32, 2**13  # samples: beyond a radio's filter, and up to the longest usual OFDM symbol


class Waveform(Protocol):
    """What the diagnosis asks of a receiver. A `scale` is the samples of one symbol."""

    scale: float
    """The one that was expected."""
    samples_needed: int
    """After which bursts should have been found."""

    def other_scales(self, samples: np.ndarray) -> list[float]:
        """Those that the samples suggest."""

    def search(self, samples: np.ndarray, scale: float) -> float | None:
        """The scale that the bursts show; None if none is found at this one."""

    def advice(self, scale: float, resampled_by: float) -> str:
        """The option that gives this scale."""


class Diagnosis:
    """Keeps the latest samples of a stream in which nothing has been found."""

    def __init__(self, waveform: Waveform, antennas: int) -> None:
        self._waveform, self._resampled_by = waveform, 1.0
        wanted = max(_USUAL_VALUES // antennas, waveform.samples_needed)
        self._wanted = max(min(wanted, _MOST_VALUES // antennas), 1)
        self._pieces: deque[np.ndarray] = deque()
        self._held, self._seen, self._due = 0, 0, wanted
        self.cause: str | None = None

    def add(self, samples: np.ndarray, front_end: FrontEnd) -> None:
        if self.cause:
            return
        self._pieces.append(_uncorrected(samples[:, -self._wanted :], front_end))
        self._held, self._seen = self._held + self._pieces[-1].shape[1], self._seen + samples.shape[1]
        self._resampled_by = front_end.ratio
        while self._held - self._pieces[0].shape[1] >= self._wanted:
            self._held -= self._pieces.popleft().shape[1]
        if self._seen >= self._due:
            self._due = _RETRY_GROWTH * self._seen
            self.find_cause()

    def find_cause(self) -> None:
        if self.cause or not self._held:
            return
        samples = np.concatenate(self._pieces, axis=1)
        with np.errstate(all="ignore"):
            other_types = as_other_types(samples)
            # Pairs of bytes that are read as shorts also hold a trace of the signal, at half the rate.
            for decoded, mistake in other_types:
                if (
                    mistake
                    and looks_as_likely(decoded, samples)
                    and self._further_mistakes(decoded, False) == []
                ):
                    self.cause = mistake
                    return
            for decoded, mistake in _deinterleaved(samples) + other_types:
                # Every second sample of one antenna also holds the signal, at half the rate.
                may_rescale = len(decoded) == len(samples)
                if (mistakes := self._further_mistakes(decoded, may_rescale)) is not None:
                    self.cause = "; and ".join(filter(None, [mistake, *mistakes])) or None
                    return
            self.cause = implausible_values(samples)

    @property
    def shows_only_noise(self) -> bool:
        """The samples are Gaussian, with a steady power, and nothing in them repeats."""
        if self.cause or self._held < _FEWEST_FOR_NOISE:
            return False
        samples = np.concatenate(self._pieces, axis=1)[0].astype(complex)
        with np.errstate(all="ignore"):
            powers = power(samples := samples - samples.mean())
            is_gaussian = abs((powers**2).mean() / powers.mean() ** 2 - 2) < _KURTOSIS_TOLERANCE
        return bool(is_gaussian) and not repetition_lags(samples[np.newaxis], *_SYMBOL_LAGS)

    def _further_mistakes(self, samples: np.ndarray, may_rescale: bool) -> list[str] | None:
        """What else must change for bursts to appear; None if nothing helps."""
        waveform, samples = self._waveform, np.where(np.abs(samples) < _LARGEST_VALUE, samples, 0)
        samples = samples - samples.mean(axis=1, keepdims=True)
        others = waveform.other_scales(samples) if may_rescale else []
        for scale in dict.fromkeys([waveform.scale, *others]):
            for swapped in (False, True):
                if measured := waveform.search(samples.conj() if swapped else samples, scale):
                    swap = [
                        "I and Q are swapped, or the spectrum is inverted: conjugate the samples"
                    ] * swapped
                    return swap + [waveform.advice(measured, self._resampled_by)] * (scale != waveform.scale)
        return None


def repetition_lags(samples: np.ndarray, shortest: int, longest: int) -> list[float]:
    """The lags in this range at which the autocorrelation has its highest peaks, then its earliest."""
    spectrum = power(np.fft.fft(samples.astype(np.complex128), 2 * samples.shape[1])).sum(axis=0)
    correlation = np.abs(np.fft.ifft(spectrum))[: min(samples.shape[1], longest + 2)]
    lags = np.arange(shortest, len(correlation) - 1)
    peaks = lags[(correlation[lags] > correlation[lags - 1]) & (correlation[lags] >= correlation[lags + 1])]
    peaks = peaks[correlation[peaks] > _PEAK_OVER_MEDIAN * np.median(correlation)]
    nearby = np.ceil(_SIDELOBES * peaks).astype(int)
    highest = [
        correlation[peak - reach : peak + reach + 1].max() for peak, reach in zip(peaks, nearby, strict=True)
    ]
    peaks = peaks[correlation[peaks] >= highest]
    # Bursts that are alike also repeat from one to the next, and more strongly, so early peaks get a turn.
    early = peaks[correlation[peaks] > _EARLY_PEAK * correlation[peaks].max(initial=0)]
    chosen = np.concatenate([peaks[np.argsort(-correlation[peaks])[:_PEAKS]], early[:_PEAKS]])
    return list(dict.fromkeys((chosen + peak_offset(correlation, chosen)).tolist()))


def _deinterleaved(samples: np.ndarray) -> list[tuple[np.ndarray, str]]:
    """Interleaved antennas look like oversampling, except that their spectrum has images at its edges."""
    if len(samples) > 1 or implausible_values(samples):
        return []
    density = power(np.fft.fft(samples[0].astype(complex) - samples.mean()))
    at_edges = np.abs(np.fft.fftfreq(len(density))) > _BAND_EDGE
    if not at_edges.any() or not density[at_edges].mean() > _EDGE_DENSITY * density.mean():
        return []
    return [
        (
            samples[0, : len(density) // count * count].reshape(-1, count).T,
            f"{count} antennas are interleaved: bursts appear with --vlen {count}",
        )
        for count in _INTERLEAVED
        if len(density) >= count
    ]


def _uncorrected(samples: np.ndarray, front_end: FrontEnd) -> np.ndarray:
    """With the front end's corrections undone, since the bytes may have to be read as another type."""
    dc, image = front_end.dc[:, np.newaxis], front_end.image[:, np.newaxis]
    if not (dc.any() or image.any()):
        return samples.astype(np.complex64)
    with np.errstate(all="ignore"):
        return ((samples + image * samples.conj()) / (1 - np.abs(image) ** 2) + dc).astype(np.complex64)
