"""Circular complex Gaussian noise. A variance is per complex sample."""

import numpy as np
from numpy.typing import DTypeLike

from streamblocks.phy.metrics import energy


def complex_normal(
    rng: np.random.Generator, shape: tuple[int, ...], dtype: DTypeLike = np.complex128
) -> np.ndarray:
    """Independent CN(0, 1) samples."""
    parts = rng.standard_normal((*shape, 2), dtype=np.finfo(np.dtype(dtype)).dtype)
    parts *= 0.5**0.5
    return parts.view(dtype)[..., 0]


def noise_var_for_snr(signal: np.ndarray, snr_db: float) -> np.ndarray:
    """The variance (bursts,) at which each burst of `signal` (bursts, ...) has |signal|^2 / E|W|^2 = SNR."""
    samples = max(signal.size // max(len(signal), 1), 1)
    return energy(signal) * (10 ** (-snr_db / 10) / samples)


def add_noise(rng: np.random.Generator, signal: np.ndarray, snr_db: float) -> np.ndarray:
    """`signal` (bursts, ...) plus noise at `snr_db` for each burst."""
    deviation = np.sqrt(noise_var_for_snr(signal, snr_db)).reshape(-1, *[1] * (signal.ndim - 1))
    noise = complex_normal(rng, signal.shape, np.result_type(signal, np.complex64))
    return signal + deviation.astype(noise.real.dtype) * noise
