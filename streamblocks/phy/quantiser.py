"""The uniform quantiser with the least mean square error on Gaussian input.

J. Max, "Quantizing for minimum distortion", IRE Transactions on Information Theory, 1960.
"""

from functools import cache

import numpy as np

from streamblocks.phy.metrics import energy

MAX_BITS = 16
_FULL_SCALE = (1.0, 7.0)  # deviations: the best lies between 1.6 for one bit and 5.9 for sixteen


@cache
def best_step(bits: int) -> float:
    """In deviations of the input x. It minimises E(x - q)^2 = 1 - 2 E[x q] + E[q^2]."""
    from scipy.optimize import minimize_scalar
    from scipy.special import ndtr

    positive_levels = 2 ** (bits - 1)
    index = np.arange(1, positive_levels)  # of the thresholds above zero, at each of which q rises by a step

    def distortion(full_scale: float) -> float:
        step = full_scale / positive_levels
        correlation = step * (1 + 2 * np.exp(-((index * step) ** 2) / 2).sum()) / np.sqrt(2 * np.pi)
        power = step**2 * (1 / 4 + 4 * (index * ndtr(-index * step)).sum())
        return 1 - 2 * correlation + power

    return float(minimize_scalar(distortion, bounds=_FULL_SCALE).x) / positive_levels


def quantise(bursts: np.ndarray, bits: int) -> np.ndarray:
    """I and Q of (bursts, ...) each rounded to 2^bits levels, scaled to the burst's power. 0 is ideal."""
    if not bits or not bursts.size:
        return bursts
    bursts = np.ascontiguousarray(bursts, np.result_type(bursts, np.float32))
    parts = bursts.reshape(len(bursts), -1).view(bursts.real.dtype)
    step = best_step(bits) * np.sqrt(energy(bursts) / parts.shape[1])[:, np.newaxis]
    level = np.floor(parts / np.where(step > 0, step, 1)).clip(-(2 ** (bits - 1)), 2 ** (bits - 1) - 1)
    return ((level + 0.5) * step).astype(parts.dtype).view(bursts.dtype).reshape(bursts.shape)
