"""Guesses the sample type of a stream that was read as another, from the statistics of its values."""

import numpy as np

from streamblocks.formats.iq.sample_type import SampleType

_TYPES = {
    name: SampleType(np.dtype(code))
    for name, code in {"cf32": "<f4", "cs16": "<i2", "cs8": "i1", "cu8": "u1", "cf64": "<f8"}.items()
}
_LIKELY_TYPES = 2  # that are worth a search for bursts
_MARGIN = 1.25  # by which another type must look better than the given one, to be tried before it
_FEWEST_VALUES = 1000
_WILD_OCTAVES = 14  # between the quiet and the loud tenth of the values; a signal 50 dB above noise has 13


def as_other_types(samples: np.ndarray) -> list[tuple[np.ndarray, str]]:
    """The samples, and their bytes decoded as the likeliest other types, each with the cause that it implies.

    The type as which they were read is not known here, but integers show theirs by their steps.
    """
    others = []
    for name in ("cs8", "cu8", "cs16", "cf32"):
        stored = _TYPES[name].encode(samples)[0].view(np.uint8)
        if name == "cf32" or np.allclose(_TYPES[name].decode(stored, len(samples)), samples, 0, 1e-6):
            others += [(stored, name, other) for other in _TYPES if other != name]
            if name != "cs8":  # whose steps are those of cu8
                break
    decodings = []
    for stored, name, other in others:
        whole = len(stored) - len(stored) % (_TYPES[other].bytes * len(samples))
        decoded = _TYPES[other].decode(stored[:whole].copy(), len(samples))
        if {name, other} == {"cs8", "cu8"}:
            cause = "signed and unsigned bytes are confused: swap cs8 and cu8 in --sample-format"
        else:
            cause = f"the sample type is wrong: bursts appear with --sample-format {other}"
        decodings.append((decoded, cause))
    # The likeliest come first, because misread bytes can still hold a trace of the bursts.
    ranked = sorted(
        [(samples, ""), *decodings], key=lambda each: _mean_to_peak(each[0]) * (_MARGIN if each[1] else 1)
    )
    return [
        each
        for rank, each in enumerate(ranked)
        if not each[1] or (rank < _LIKELY_TYPES and _has_plausible_range(each[0]))
    ]


def looks_as_likely(decoded: np.ndarray, samples: np.ndarray) -> bool:
    return _mean_to_peak(decoded) < _MARGIN * _mean_to_peak(samples)


def has_confused_sign(samples: np.ndarray) -> bool:
    """OFDM's values crowd around zero. Bytes of the other signedness put them around both limits."""
    sizes = np.abs(samples.real[np.isfinite(samples)])
    return sizes.size > _FEWEST_VALUES and bool(
        sizes.max() < 1.5 and np.percentile(sizes, 5) > 0.4 and sizes.std() > 0.005
    )


def _has_plausible_range(samples: np.ndarray) -> bool:
    sizes = np.abs(samples.view(np.float32))
    if not (sizes := sizes[sizes != 0]).size:
        return False
    low, high = np.percentile(sizes, [10, 90])
    return bool(high < low * 2**_WILD_OCTAVES)


def _mean_to_peak(samples: np.ndarray) -> float:
    """How far the values fill their range. Low bytes that are taken for values fill all of it."""
    sizes = np.abs(samples.view(np.float32))
    return float(sizes.mean() / sizes.max()) if _has_plausible_range(samples) else np.inf


def implausible_values(samples: np.ndarray) -> str | None:
    """A cause that the values show by themselves."""
    if not samples.any():
        return "the samples are all zero"
    if not _has_plausible_range(samples):
        return (
            "the values are too wild for a signal, so the sample type is probably wrong, as when cf32 is "
            "read as cf64: check --sample-format or the file's metadata"
        )
    if not samples.imag.any():
        return "the samples are real: Q is missing"
    return None
