"""How good an estimate is. Arrays have bursts on the first axis, and results have one entry a burst.

Both arguments must be in the same domain, antenna or beamspace; the figures are the same in either.
"""

import math

import numpy as np

MAX_SNR_DB = 400
SINGLE_SAFE = 1e-20, 1e20
"""Energies in this range, and small parts of them, can be summed in single precision."""
FEW_BURSTS = 12
"""Up to so many, as a paced stream comes, plain floats in a loop are quicker than NumPy on them all."""
_TINY = 1e-300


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
    error, power = energy(estimate - truth), energy(truth)
    return error / np.where(power > 0, power, error + _TINY)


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
    snr = 10 ** (snr_db / 10)
    return (1 - overhead / coherence) * np.log2((1 + snr) / (1 + snr * np.minimum(error, 1)))


def beamforming_rate(
    estimate: np.ndarray, truth: np.ndarray, snr_db: float, overhead: int, coherence: int
) -> np.ndarray:
    """(1 - overhead / coherence) log2(1 + SNR g) in bit/s/Hz, for channels (bursts, Nr, Nt).

    g = |H f|^2 / max_f |H f|^2 is the share of the best beam's gain that the unit beam f matched to
    the estimate reaches on the true channel H. So SNR is what perfect beamforming would give.
    """
    return (1 - overhead / coherence) * np.log2(1 + 10 ** (snr_db / 10) * _beam_gain(estimate, truth))


def _beam_gain(estimate: np.ndarray, truth: np.ndarray) -> np.ndarray:
    best, beam = energy(truth), estimate
    if truth.shape[1] > 1 or not _fits_single(best):
        beam = estimate = np.asarray(estimate, np.complex128)
        truth = np.asarray(truth, np.complex128)
    if truth.shape[1] > 1:
        strongest = np.linalg.eigh(estimate @ estimate.conj().mT)[1][..., -1:]
        beam = strongest.conj().mT @ estimate
        best = np.linalg.eigvalsh(truth @ truth.conj().mT)[:, -1]
    return energy(np.vecdot(beam, truth)) / (energy(beam) * best + _TINY)


def wideband_scores(
    estimate: np.ndarray, truth: np.ndarray, snr_db: float, overhead: int, coherence: int
) -> np.ndarray:
    """`scores` of channels (bursts, Nr, Nt, band), with the rates averaged over the subcarriers.

    A subcarrier has its own error, and an SNR that follows its power around `snr_db`. The beam is formed by
    the larger array. The overhead is a share of coherence x band symbols.
    """
    band, rows = truth.shape[-1], []
    order = (2, 0, 1) if truth.shape[1] <= truth.shape[2] else (2, 1, 0)
    for estimated, true in zip(estimate, truth, strict=True):
        estimated, true = (each.transpose(order).astype(complex, order="C") for each in (estimated, true))
        power = energy(true)
        snr = 10 ** (snr_db / 10) * (power / (power.mean() + _TINY))
        efficiency = np.log2((1 + snr) / (1 + snr * np.minimum(normalised_error(estimated, true), 1)))
        rates = np.mean([efficiency, np.log2(1 + snr * _beam_gain(estimated, true))], axis=1)
        error = normalised_error(estimated[np.newaxis], true[np.newaxis])
        rows.append([*error, *(1 - overhead / (coherence * band)) * rates])
    return np.array(rows)


def scores(
    estimate: np.ndarray, truth: np.ndarray, snr_db: float, overhead: int, coherence: int
) -> np.ndarray:
    """(bursts, 3): the normalised error, the spectral efficiency and the beamforming rate."""
    if truth.shape[1] == 1 and 0 < len(truth) <= FEW_BURSTS:
        snr, share = 10 ** (snr_db / 10), 1 - overhead / coherence
        return np.array([_scores_of_one_vector(estimate[n], truth[n], snr, share) for n in range(len(truth))])
    error = normalised_error(estimate, truth)
    efficiency = spectral_efficiency(error, snr_db, overhead, coherence)
    return np.stack([error, efficiency, beamforming_rate(estimate, truth, snr_db, overhead, coherence)], 1)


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
    efficiency = math.log2((1 + snr) / (1 + snr * min(error, 1)))
    return error, share * efficiency, share * math.log2(1 + snr * gain)
