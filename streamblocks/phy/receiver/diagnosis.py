"""Why no burst is found: tries the likely causes on some of the samples, and names the one that fits."""

import dataclasses
from fractions import Fraction

import numpy as np

from streamblocks.errors import InputError
from streamblocks.formats.iq.sample_type import SampleType
from streamblocks.phy.air.layout import BurstLayout
from streamblocks.phy.air.synchroniser import Synchroniser

_TYPES = {
    name: SampleType(np.dtype(code))
    for name, code in {"cf32": "<f4", "cs16": "<i2", "cs8": "i1", "cu8": "u1", "cf64": "<f8"}.items()
}
_MOST_SAMPLING = 64
_PEAKS = 4
_STANDING_OUT = 4.5  # times the median, which noise passes once in a million lags
_FEW = 2**16  # samples, in which bursts among loud data may raise no peak
_LIKELY_TYPES = 2
_WILD_OCTAVES = 14  # between the quiet and the loud tenth of the values; a signal 50 dB above noise has 13


def likely_cause(samples: np.ndarray, layout: BurstLayout, resampled_by: float = 1.0) -> str | None:
    """For complex64 samples (Nr, n), as they were read."""
    with np.errstate(all="ignore"):
        for reading, misread in _readings(samples):
            if (faults := _faults(reading, layout, resampled_by)) is not None:
                return "; and ".join([misread] * bool(misread) + faults) or None
        return _oddity(samples)


def _readings(samples: np.ndarray) -> list[tuple[np.ndarray, str]]:
    """The samples, and their bytes read as every other type. Integers show their own type by their steps."""
    others = []
    for name in ("cs8", "cu8", "cs16", "cf32"):
        stored = _TYPES[name].encode(samples)[0].view(np.uint8)
        if name == "cf32" or np.allclose(_TYPES[name].decode(stored, len(samples)), samples, 0, 1e-6):
            others += [(stored, name, other) for other in _TYPES if other != name]
            if name != "cs8":  # whose steps are those of cu8
                break
    readings = []
    for stored, name, other in others:
        whole = len(stored) - len(stored) % (_TYPES[other].bytes * len(samples))
        reading = _TYPES[other].decode(stored[:whole].copy(), len(samples))
        if {name, other} == {"cs8", "cu8"}:
            cause = "signed and unsigned bytes are confused: swap cs8 and cu8 in --sample-format"
        else:
            cause = f"the sample type is wrong: bursts appear with --sample-format {other}"
        readings.append((reading, cause))
    # The likeliest come first, because misread bytes can still hold a trace of the bursts.
    ranked = sorted([(samples, ""), *readings], key=lambda each: _roughness(each[0]))
    return [
        each
        for rank, each in enumerate(ranked)
        if not each[1] or (rank < _LIKELY_TYPES and _is_tame(each[0]))
    ]


def _faults(samples: np.ndarray, layout: BurstLayout, resampled_by: float) -> list[str] | None:
    """What must change for bursts to appear; None if nothing helps."""
    samples = np.where(np.abs(samples) < 1e15, samples, 0)
    samples = samples - samples.mean(axis=1, keepdims=True)
    given = layout.samples_per_symbol or 1
    for sampling in dict.fromkeys([given, *_samplings(samples, layout)]):
        for swapped in (False, True):
            spacing = _burst_spacing(samples.conj() if swapped else samples, layout, sampling)
            if spacing is None:
                continue
            faults = ["I and Q are swapped, or the spectrum is inverted: conjugate the samples"] * swapped
            if sampling != given:
                kind = "oversampled" if sampling > given else "sampled more slowly"
                option = f"--samples-per-symbol {spacing / resampled_by:.6g}"
                faults.append(f"the stream is {kind}: bursts appear with {option}")
            return faults
    return None


def _burst_spacing(samples: np.ndarray, layout: BurstLayout, sampling: float) -> float | None:
    """The samples per symbol, refined by the beat of the bursts. None if this guess finds none."""
    try:
        guess = dataclasses.replace(
            layout, samples_per_symbol=sampling, cycle=1, rolloff=min(layout.rolloff, sampling - 1)
        )
        synchroniser = Synchroniser(guess, rx_antennas=len(samples))
    except InputError:
        return None
    parts = synchroniser.push(samples), synchroniser.flush()
    times = np.concatenate([found.sample + found.delay for found in parts])
    if not len(times):
        return None
    beats = np.diff(times) / layout.block_length
    near = beats[np.abs(beats / sampling - 1) < 0.02]
    return _tidied(float(near.mean()), 3e-4) if len(near) else sampling


def _samplings(samples: np.ndarray, layout: BurstLayout) -> list[float]:
    """The stream repeats itself from one sync word to the next, so the lags at which it does are guesses."""
    spacing = layout.sync_length + layout.pilot_length
    spectrum = np.abs(np.fft.fft(samples.astype(np.complex128), 2 * samples.shape[1])) ** 2
    repeats = np.abs(np.fft.ifft(spectrum.sum(axis=0)))[: min(samples.shape[1], _MOST_SAMPLING * spacing + 2)]
    lags = np.arange(spacing, len(repeats) - 1)
    peaks = lags[(repeats[lags] > repeats[lags - 1]) & (repeats[lags] >= repeats[lags + 1])]
    peaks = peaks[repeats[peaks] > _STANDING_OUT * np.median(repeats)]
    # Bursts that are alike also repeat from block to block, and more strongly, so early peaks get a turn.
    tall = peaks[repeats[peaks] > 0.2 * repeats[peaks].max(initial=0)]
    guesses = []
    for lag in [*peaks[np.argsort(-repeats[peaks])[:_PEAKS]], *tall[:_PEAKS]]:
        before, at, after = repeats[lag - 1 : lag + 2]
        guesses.append(_tidied((lag + (before - after) / (before - 2 * at + after) / 2) / spacing, 0.2 / lag))
    return guesses + [1, 2, 4, 8] * (samples.size < _FEW)


def _tidied(value: float, tolerance: float) -> float:
    simple = float(Fraction(value).limit_denominator(10))
    return simple if abs(simple - value) < tolerance * value else float(value)


def _is_tame(samples: np.ndarray) -> bool:
    sizes = np.abs(samples.view(np.float32))
    if not (sizes := sizes[sizes != 0]).size:
        return False
    low, high = np.percentile(sizes, [10, 90])
    return bool(high < low * 2**_WILD_OCTAVES)


def _roughness(samples: np.ndarray) -> float:
    """How far the values fill their range. Low bytes that are taken for values fill all of it."""
    sizes = np.abs(samples.view(np.float32))
    return float(sizes.mean() / sizes.max()) if _is_tame(samples) else np.inf


def _oddity(samples: np.ndarray) -> str | None:
    if not samples.any():
        return "the samples are all zero"
    if not _is_tame(samples):
        return (
            "the values are too wild for a signal, so the sample type is probably wrong, as when cf32 is "
            "read as cf64: check --sample-format or the file's metadata"
        )
    if not samples.imag.any():
        return "the samples are real: Q is missing"
    return None
