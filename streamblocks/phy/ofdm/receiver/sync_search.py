"""Finds LTE and NR cells anywhere in a capture, by their synchronisation signals.

1. The product Y[k + 1] conj(Y[k]) hardly depends on the channel or the timing. So its correlation with the
   same product of each PSS, over a spectrogram, shows likely times and frequencies at little cost.
2. There the PSS gives the channel, with which the SSS names the cell and the exact subcarrier.
3. On that frequency, a matched filter for each PSS also shows the weaker cells, and the SSS names them.
"""

import math
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np
import scipy

from streamblocks.phy.ofdm.receiver.carrier_tracking import Correlation
from streamblocks.phy.ofdm.receiver.sample_buffer import cut_windows, spectra
from streamblocks.phy.ofdm.standards.sync_signals import SyncLayout, SyncSignals
from streamblocks.phy.receiver.samples import power
from streamblocks.phy.subcarriers import delay_waves

PREFIX = 9 / 128  # the shortest, in FFT lengths

_HOPS = 4  # windows of the spectrogram in an FFT length
_CHUNK_VALUES = 2**18  # of the spectrogram at a time
_CANDIDATES = 12  # of the first step; a weak cell's peak may lie under a few of the noise's
_PEAKS = 3  # timings of each PSS in the third step
_FLAT = 9  # subcarriers over which the channel is averaged, to cancel a cell
# Of an SSS's score over the mean of noise, in the second step and the third. They only save work, since the
# cell's reference signal decides.
_FIRST_THRESHOLD, _THRESHOLD = 20.0, 10.0


class Sighting(NamedTuple):
    """A cell whose subframe 0 or block starts at `time` seconds, and lies `frequency` Hz from the centre."""

    score: float
    cell: int
    time: float
    frequency: float
    layout: SyncLayout
    spacing: float


class Capture:
    """A stretch of a stream, of which any band can be had at any rate, by cutting its spectrum."""

    def __init__(self, samples: np.ndarray, rate: float) -> None:
        self.rate, self.seconds = rate, samples.shape[1] / rate
        # Whole milliseconds, so that all usual rates give whole numbers of samples.
        self._padded = math.ceil(self.seconds * 1e3) / 1e3
        self._spectrum = scipy.fft.fft(samples, round(self._padded * rate), norm="forward")
        self._bands: dict[tuple[float, float], np.ndarray] = {}  # the last two

    def band(self, frequency: float, rate: float) -> np.ndarray:
        """At this `rate`, with `frequency` moved to the centre."""
        if (frequency, rate) not in self._bands:
            self._bands = dict(list(self._bands.items())[-1:]) | {
                (frequency, rate): self._cut(frequency, rate)
            }
        return self._bands[frequency, rate]

    def share_within(self, frequency: float, width: float) -> float:
        """Of the power, in a band of this width around `frequency`."""
        density = power(self._spectrum).sum(axis=0, dtype=float)
        inside = np.abs(scipy.fft.fftfreq(len(density), 1 / self.rate) - frequency) < width / 2
        return float(density[inside].sum() / density.sum())

    def _cut(self, frequency: float, rate: float) -> np.ndarray:
        length, held = round(self._padded * rate), self._spectrum.shape[1]
        centre = round(frequency * self._padded)
        bins = np.arange(max(-(length // 2), -(held // 2) - centre), min(length // 2, held // 2 - centre))
        spectrum = np.zeros((len(self._spectrum), length), np.complex64)
        spectrum[:, bins] = self._spectrum[:, bins + centre]
        samples = scipy.fft.ifft(spectrum, norm="forward", overwrite_x=True)[:, : round(self.seconds * rate)]
        if rest := (frequency - centre / self._padded) / rate:
            # exp(-2j pi rest n) is the wave of a delay, which is built from few exponentials.
            samples *= delay_waves(np.array(rest * length), length, np.complex64)[: samples.shape[1]]
        return samples


def cells_by_frequency(capture: Capture, sync: SyncSignals) -> Iterator[list[Sighting]]:
    """What is seen on each frequency. Some may be false, since each SSS resembles a few others."""
    size = 128 * math.ceil(capture.rate / sync.spacing / 128)
    wide, narrow_size = capture.band(0, size * sync.spacing), 2 ** math.ceil(math.log2(2 * sync.pss.shape[1]))
    offsets, tried = np.arange(-2 * sync.ambiguity, 2 * sync.ambiguity + 1), list[float]()
    for sector, time, half_bin in _candidates(wide, sync, size):
        for best in islice(_identify(wide, sync, size, sector, time, half_bin + offsets), 1):
            if best.score > _FIRST_THRESHOLD and all(
                abs(best.frequency - other) > sync.spacing for other in tried
            ):
                tried.append(best.frequency)
                narrow = capture.band(best.frequency, narrow_size * sync.spacing)
                seen = [
                    each._replace(frequency=best.frequency)
                    for sector, time in _pss_peaks(narrow, sync, narrow_size)
                    for each in _identify(narrow, sync, narrow_size, sector, time, np.zeros(1, int))
                ]
                # Each cell once, where it scored best.
                yield list(
                    {each.cell: each for each in sorted(seen, key=lambda each: each.score)}.values()
                ) or [best]


def matched_powers(samples: np.ndarray, values: np.ndarray, frequencies: np.ndarray, size: int) -> np.ndarray:
    """For each start, the correlation's power with this symbol over that of the samples: 1 for noise."""
    spectrum = np.zeros(size, np.complex64)
    spectrum[frequencies] = values / np.linalg.norm(values)
    taps = scipy.fft.ifft(spectrum, norm="ortho")[np.newaxis, ::-1].conj()
    matched = power(scipy.signal.oaconvolve(samples, taps, "valid", axes=1)).sum(axis=0)
    energy = np.cumsum(np.append(0, power(samples).sum(axis=0)), dtype=float)
    floor = 1e-6 * energy[-1] / len(energy) + 1e-300  # in silence only the FFT's rounding is left
    return matched / ((energy[size:] - energy[:-size]) / size + floor)


def prefix_correlation(samples: np.ndarray, bodies: np.ndarray, size: int) -> Correlation:
    """Of the later half of the prefixes that end at `bodies`, which few echoes reach."""
    length = math.ceil(PREFIX * size / 2)
    starts = np.floor(bodies).astype(int).ravel() - length - 1
    return Correlation.of(
        cut_windows(samples, starts, length), cut_windows(samples, starts + size, length), 1
    )


def _candidates(samples: np.ndarray, sync: SyncSignals, size: int) -> Iterator[tuple[int, int, int]]:
    """The sector, first sample and frequency in half subcarriers of each likely PSS, the best first."""
    period, best, times = (
        round(sync.period * sync.spacing * size),
        np.zeros((3, 2 * size)),
        np.zeros((3, 2 * size)),
    )
    templates = np.zeros((3, 2 * size), np.complex64)
    templates[:, 2 * sync.frequencies] = sync.pss
    templates = scipy.fft.fft(np.roll(templates, -2, axis=1) * templates.conj()).conj()
    starts = np.arange(0, min(period, samples.shape[1] - size + 1), size // _HOPS)
    for chunk in np.array_split(starts, math.ceil(len(starts) * 2 * size / _CHUNK_VALUES)):
        products = np.zeros((len(chunk), 2 * size), np.complex64)
        for passed in range(0, samples.shape[1] - chunk[0], period):
            for spectrum in scipy.fft.fft(cut_windows(samples, chunk + passed, size), 2 * size):
                spectrum *= 1 / (np.abs(spectrum) + np.float32(1e-30))  # so no tone or neighbour dominates
                products += np.roll(spectrum, -2, axis=1) * spectrum.conj()
        products = scipy.fft.fft(products)
        for sector, template in enumerate(templates):
            scores = np.abs(scipy.fft.ifft(products * template, overwrite_x=True))
            better = np.flatnonzero((peaks := scores.max(axis=0)) > best[sector])
            best[sector, better], times[sector, better] = (
                peaks[better],
                chunk[scores[:, better].argmax(axis=0)],
            )
    for _ in range(_CANDIDATES):
        sector, half_bin = divmod(int(best.argmax()), 2 * size)
        yield sector, int(times[sector, half_bin]), (half_bin + size) % (2 * size) - size
        best[
            sector, np.arange(half_bin - 2 * sync.ambiguity, half_bin + 2 * sync.ambiguity + 1) % (2 * size)
        ] = 0


def _pss_peaks(samples: np.ndarray, sync: SyncSignals, size: int) -> Iterator[tuple[int, int]]:
    """Sectors and first samples, from the matched filters' powers summed over the periods."""
    period = round(sync.period * sync.spacing * size)
    for sector, pss in enumerate(sync.pss):
        powers = matched_powers(samples, pss, sync.frequencies, size)
        folded = np.pad(powers, (0, -len(powers) % period)).reshape(-1, period).sum(axis=0)
        for _ in range(_PEAKS):
            yield sector, (time := int(folded.argmax())) - round(PREFIX * size / 2)
            folded[max(time - size // 4, 0) : time + size // 4] = 0


def _identify(
    samples: np.ndarray, sync: SyncSignals, size: int, sector: int, time: int, half_bins: np.ndarray
) -> Iterator[Sighting]:
    """The cells for a PSS that starts about `time`, at one of these frequencies."""
    rate, variants = size * sync.spacing, sync.sss.shape[1]
    starts = np.arange(time, samples.shape[1], round(sync.period * rate))

    def received(lag: float) -> np.ndarray:  # (antennas, periods, half_bins, K)
        windows = np.pad(cut_windows(samples, starts + round(lag * size), size), [(0, 0), (0, 0), (0, size)])
        return spectra(windows, 0).take(np.add.outer(half_bins, 2 * sync.frequencies), axis=2, mode="wrap")

    delays = np.arange(-64, 65) / 256
    waves = np.exp(2j * np.pi * np.outer(sync.frequencies, delays)).astype(np.complex64)
    secondary = np.array([received(layout.sss) for layout in sync.layouts])

    def best(primary: np.ndarray, sector: int) -> tuple[Sighting, np.ndarray]:
        """The likeliest cell of this sector, and its SSS in each period."""
        # The channel, with less noise: only the delays within a prefix of the strongest path are kept.
        taps = (primary * sync.pss[sector].conj()) @ waves
        strongest = delays[power(taps).sum(axis=(0, 1)).argmax(axis=1)]
        channel = (taps * (np.abs(delays - strongest[:, np.newaxis]) <= PREFIX)) @ waves.conj().T
        by_period = (secondary * channel.conj()).sum(axis=1)
        products = np.stack([by_period[:, turn::variants].sum(axis=1) for turn in range(variants)], axis=1)
        sent = np.array([np.roll(sync.sss[sector], -first, axis=0) for first in range(variants)])
        energies = power(products).sum(axis=(1, 3), dtype=float)[..., np.newaxis] + 1e-300
        scores = np.array([power((products @ each.mT).sum(axis=1)) / energies for each in sent])
        first, number, column, group = map(int, np.unravel_index(scores.argmax(), scores.shape))
        layout, frequency = sync.layouts[number], float(half_bins[column]) / 2 * sync.spacing
        start = time / rate + float(strongest[column] + layout.start) / sync.spacing - first * sync.period
        seen = Sighting(float(scores.max()), 3 * group + sector, start, frequency, layout, sync.spacing)
        return seen, sent[first, np.arange(len(starts)) % variants, group][:, np.newaxis]

    primary = received(0)
    seen, sss = best(primary, sector)
    if seen.score > _THRESHOLD:
        yield seen
        # Successive cancellation shows weaker cells that are in step with this one.
        secondary[sync.layouts.index(seen.layout)] -= _part(secondary[sync.layouts.index(seen.layout)], sss)
        for other in range(len(sync.pss)):
            weaker, _ = best(primary - _part(primary, sync.pss[sector]) * (other != sector), other)
            if weaker.score > _THRESHOLD:
                yield weaker


def _part(received: np.ndarray, sent: np.ndarray) -> np.ndarray:
    """What of a symbol these values explain, on a channel that is smooth across the subcarriers."""
    responses = received * sent.conj()
    turn = np.angle((responses[..., 1:] * responses[..., :-1].conj()).sum())
    ramp = np.exp(1j * turn * np.arange(sent.shape[-1])).astype(np.complex64)
    return sent * ramp * scipy.ndimage.uniform_filter1d(responses * ramp.conj(), _FLAT)
