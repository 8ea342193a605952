"""Wiener (linear MMSE) equalisers for a delay of a fraction of a sample: W = conj(H) / (|H|^2 + noise).

At one sample a symbol such a delay is not a plain shift: what it does at the band's edge depends on the
pulse shape. So there is a bank of filters, and the receiver keeps the one that restores the sync words best.
"""

from functools import cache

import numpy as np

TAPS = 64  # a delayed sinc dies away slowly
DELAY_STEPS = 64  # in a sample; taps are interpolated between them

# Raised-cosine roll-off, and the noise-to-signal ratio that the filter is designed for.
_DESIGNS = (
    (0.0, 1e-3),
    (0.1, 1e-3),
    (0.2, 1e-3),
    (0.2, 3e-2),
    (0.35, 1e-3),
    (0.35, 3e-2),
    (0.5, 1e-3),
    (0.5, 3e-2),
    (0.8, 1e-2),
)
_FREQUENCIES = 1024  # at which a response is sampled


@cache
def equaliser_bank() -> np.ndarray:
    """Taps (designs, DELAY_STEPS + 1, TAPS) for delays from -1/2 to 1/2; tap k weighs sample k - TAPS / 2."""
    return np.stack([_equalisers(*design) for design in _DESIGNS]).astype(np.float32)


def _equalisers(rolloff: float, noise: float) -> np.ndarray:
    """Truncated Wiener filters, scaled to pass the wanted symbol at unit gain."""
    f = np.fft.rfftfreq(_FREQUENCIES)
    delay = np.linspace(-0.5, 0.5, DELAY_STEPS + 1)[:, np.newaxis]
    kept = (1 - np.sin(np.pi * np.clip((f - 0.5) / max(rolloff, 1e-9), -0.5, 0.5))) / 2
    response = np.exp(-2j * np.pi * f * delay) * (kept + (1 - kept) * np.exp(2j * np.pi * delay))
    lags = np.arange(TAPS) - TAPS // 2
    taps = np.fft.irfft(response / (np.abs(response) ** 2 + noise))[:, lags]
    return taps / np.sum(taps * np.fft.irfft(response)[:, lags], axis=1, keepdims=True)
