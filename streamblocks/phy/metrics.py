"""How good an estimate is: its normalised mean square error (NMSE), and the Shannon rates that it allows.

Arrays have bursts on the first axis, and results have one entry a burst. Both arguments must be in the same
domain, antenna or beamspace; the figures are the same in either.
"""

import math

import numpy as np

MAX_SNR_DB = 400  # beyond the 320 dB that double precision resolves, and far from overflow
SINGLE_SAFE = 1e-20, 1e20
"""Energies in this range, and small parts of them, can be summed in single precision."""
FEW_BURSTS = 12
"""Up to so many, as a paced stream comes, plain floats in a loop are quicker than NumPy on them all."""
_TINY = 1e-300  # keeps 0 / 0 at 0, and is lost in any real energy
_ENTRIES_AT_ONCE = 2**18  # bounds the memory that scoring takes


def energy(bursts: np.ndarray) -> np.ndarray:
    """|x|^2 of each burst, as float64 and at any physical scale."""
    if len(bursts) > 1 and bursts.dtype.char == "F" and bursts.flags.c_contiguous:
        parts = bursts.reshape(len(bursts), -1).view(np.float32)
        with np.errstate(over="ignore", under="ignore"):
            quick = np.vecdot(parts, parts).astype(np.float64)
        if _fits_single(quick):
            return quick
    flat = bursts.reshape(len(bursts), -1).astype(np.complex128, order="C", copy=False).view(np.float64)
    return np.vecdot(flat, flat)


def _fits_single(energies: np.ndarray) -> bool:
    return bool(energies.min() > SINGLE_SAFE[0] and energies.max() < SINGLE_SAFE[1])


def normalised_error(estimate: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """|H - H_est|^2 / |H|^2. Where H is zero: 0 for a zero estimate, otherwise 1."""
    return _normalised(energy(estimate - truth), energy(truth))


def _normalised(missed: np.ndarray, power: np.ndarray) -> np.ndarray:
    return missed / np.where(power > 0, power, missed + _TINY)


def to_db(ratio: float) -> float:
    """10 log10, with -3000 dB standing for zero."""
    return 10 * math.log10(max(ratio, _TINY))


def nmse_db(estimate: np.ndarray, truth: np.ndarray) -> float:
    """The mean over bursts of `normalised_error`, in dB."""
    return to_db(float(normalised_error(estimate, truth).mean()))


def spectral_efficiency(error: np.ndarray, snr_db: float, overhead: int, coherence: int) -> np.ndarray:
    """(1 - overhead / coherence) log2(1 + SNR (1 - e) / (1 + SNR e)) in bit/s/Hz.

    e is the normalised error, clipped to 1: the estimate carries 1 - e of the power, and the rest acts
    as noise.
    """
    return (1 - overhead / coherence) * _efficiency(error, 10 ** (snr_db / 10))


def _efficiency(error: np.ndarray, snr: np.ndarray | float) -> np.ndarray:
    return np.log2((1 + snr) / (1 + snr * np.minimum(error, 1)))


def beamforming_rate(
    estimate: np.ndarray, truth: np.ndarray, snr_db: float, overhead: int, coherence: int
) -> np.ndarray:
    """(1 - overhead / coherence) log2(1 + SNR g) in bit/s/Hz, for channels (bursts, Nr, Nt).

    g = |H f|^2 / max_f |H f|^2 is the share of the best beam's gain that the unit beam f matched to
    the estimate reaches on the true channel H. So SNR is what perfect beamforming would give.
    """
    gain = _beam_gain(estimate, truth, energy(truth))
    return (1 - overhead / coherence) * np.log2(1 + 10 ** (snr_db / 10) * gain)


def _beam_gain(estimate: np.ndarray, truth: np.ndarray, power: np.ndarray) -> np.ndarray:
    best, beam = power, estimate
    if truth.shape[1] > 1 or not _fits_single(best):
        beam = estimate = np.asarray(estimate, np.complex128)
        truth = np.asarray(truth, np.complex128)
    if truth.shape[1] > 1:
        strongest = np.linalg.eigh(estimate @ estimate.conj().mT)[1][..., -1:]
        beam = strongest.conj().mT @ estimate
        best = np.linalg.eigvalsh(truth @ truth.conj().mT)[:, -1]
    return energy(np.vecdot(beam, truth)) / (energy(beam) * best + _TINY)


def scores(
    estimate: np.ndarray, truth: np.ndarray, snr_db: float, overhead: int, coherence: int
) -> np.ndarray:
    """(bursts, 3): the normalised error, the spectral efficiency and the beamforming rate.

    Channels are (bursts, Nr, Nt, band), or flat, which is one subcarrier. The rates are means over the
    subcarriers, each of which has its own error and an SNR that follows its power around `snr_db`. The
    overhead is a share of coherence x band symbols.
    """
    band = math.prod(truth.shape[3:])
    snr, share = 10 ** (snr_db / 10), 1 - overhead / (coherence * band)
    if truth.shape[1] == band == 1 and 0 < len(truth) <= FEW_BURSTS:
        return np.array([_scores_of_one_vector(estimate[n], truth[n], snr, share) for n in range(len(truth))])
    step = max(1, _ENTRIES_AT_ONCE // truth[0].size)
    pieces = (slice(first, first + step) for first in range(0, len(truth), step))
    return np.concatenate([_scores(estimate[each], truth[each], band, snr, share) for each in pieces])


def _scores(estimate: np.ndarray, truth: np.ndarray, band: int, snr: float, share: float) -> np.ndarray:
    estimate, truth = _by_subcarrier(estimate), _by_subcarrier(truth)
    missed, power = energy(estimate - truth), energy(truth)
    gain = _beam_gain(estimate, truth, power)
    missed, power, gain = (each.reshape(-1, band) for each in (missed, power, gain))
    total = power.sum(axis=1)
    snrs = snr * (power / (total[:, np.newaxis] / band + _TINY))
    error = _normalised(missed.sum(axis=1), total)
    rates = _efficiency(_normalised(missed, power), snrs), np.log2(1 + snrs * gain)
    return np.stack([error, *(share / band * each.sum(axis=1) for each in rates)], axis=1)


def _by_subcarrier(channels: np.ndarray) -> np.ndarray:
    """(bursts x band, rows, columns). A beam is formed across the columns: with a band, the larger array."""
    if channels.ndim == 3:
        return channels
    ordered = channels.transpose((0, 3, 1, 2) if channels.shape[1] <= channels.shape[2] else (0, 3, 2, 1))
    return ordered.reshape(-1, *ordered.shape[2:])


def _scores_of_one_vector(
    estimate: np.ndarray, truth: np.ndarray, snr: float, share: float
) -> tuple[float, float, float]:
    """The same on Python floats."""
    power = complex(np.vdot(truth, truth)).real if truth.dtype.kind == "c" else 0.0
    if not SINGLE_SAFE[0] < power < SINGLE_SAFE[1]:
        estimate, truth = estimate.astype(np.complex128), truth.astype(np.complex128)
        power = complex(np.vdot(truth, truth)).real
    miss = estimate - truth
    missed = complex(np.vdot(miss, miss)).real
    error = missed / (power if power > 0 else missed + _TINY)
    overlap = abs(complex(np.vdot(estimate, truth)))
    gain = overlap * overlap / (complex(np.vdot(estimate, estimate)).real * power + _TINY)
    efficiency = math.log2((1 + snr) / (1 + snr * min(error, 1))) if power else 0.0
    return error, share * efficiency, share * math.log2(1 + snr * gain)
