"""The passes over all angle-delay cells that lie between two FFTs. Arrays are flat."""

import math

import numpy as np

from streamblocks._jit.compilation import kernel


@kernel
def project(
    x: np.ndarray, slope: np.ndarray, is_top: np.ndarray, alpha: float, rho: float, step: np.ndarray
) -> float:
    """Write the step to the projection of x + alpha slope, and return its squared length."""
    bar, length = alpha * rho, 0.0
    for cell in range(len(x)):
        target = x[cell] + alpha * slope[cell]
        if not is_top[cell]:
            power = target.real**2 + target.imag**2
            target *= 1 - bar / math.sqrt(power) if power > bar * bar else 0.0
        move = target - x[cell]
        step[cell] = move
        length += move.real**2 + move.imag**2
    return length


@kernel
def advance(x: np.ndarray, step: np.ndarray, share: float, level: float, is_top: np.ndarray) -> int:
    """Move x, mark the cells above `level` as unpenalised, and return how many those are."""
    count = 0
    for cell in range(len(x)):
        moved = x[cell] + share * step[cell]
        x[cell] = moved
        is_top[cell] = moved.real**2 + moved.imag**2 > level * level
        count += is_top[cell]
    return count
