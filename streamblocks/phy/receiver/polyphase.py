"""Compiled: the polyphase FIR loop behind pulse shaping, matched filtering, equalising and resampling."""

import numpy as np

from streamblocks._jit.compilation import kernel


@kernel
def filter_at(parts: np.ndarray, bank: np.ndarray, position: float, step: float, out: np.ndarray) -> None:
    """out[n] is a `filter_bank` applied from sample position + n step on. `parts` is (2, samples): I, Q."""
    phases = len(bank) - 1
    for n in range(len(out)):
        time = position + n * step
        first = int(time)
        phase = np.uintp((time - first) * phases + 0.5)
        real = imag = np.float32(0)
        for k in range(bank.shape[1]):
            real += bank[phase, k] * parts[0, np.uintp(first + k)]
            imag += bank[phase, k] * parts[1, np.uintp(first + k)]
        out[n] = complex(real, imag)
