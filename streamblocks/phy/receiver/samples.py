"""Small operations on IQ samples and their correlations."""

import numpy as np

LARGEST_SAMPLE = 1e30  # leaves filters and FFTs room in single precision


def power(values: np.ndarray) -> np.ndarray:
    return values.real**2 + values.imag**2


def without_bad_samples(samples: np.ndarray) -> tuple[np.ndarray, int]:
    """As complex64, with zero for each NaN and each value over 1e30, and how many those were."""
    with np.errstate(over="ignore", invalid="ignore"):
        samples = samples.astype(np.complex64, copy=False)
        if np.isfinite(np.vdot(samples, samples)):
            return samples, 0
        good = np.abs(samples) < LARGEST_SAMPLE
    return np.where(good, samples, 0), good.size - int(np.count_nonzero(good))


def peak_offset(values: np.ndarray, peaks: np.ndarray | int) -> np.ndarray:
    """Parabolic interpolation: how far beside each peak the parabola through its neighbours is highest."""
    before, at, after = values[peaks - 1], values[peaks], values[(peaks + 1) % len(values)]
    return (after - before) / (2 * (2 * at - before - after) + 1e-300)
