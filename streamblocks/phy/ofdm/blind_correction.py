"""Whether a signal allows blind DC and IQ-imbalance correction, which assume E[x] = 0 and E[x^2] = 0.

A short grid on a still channel repeats exactly, so neither moment averages out. Taking them for a DC offset
or an image, and removing them, would spoil the estimates. Both are worked out here from the pilots.
"""

import numpy as np

from streamblocks.phy.ofdm.signal import OfdmSignal

_FAINTEST_DC = 1e-4  # of a symbol's power; about a fifth of what a DcEstimator can see
_FAINTEST_IMAGE = 0.012  # E[x^2] / E[|x|^2] on a random channel; an ImageEstimator acts from 0.03


def has_own_dc(signal: OfdmSignal) -> bool:
    if signal.skip_dc:
        return False
    centre, pilots = signal.grid.subcarriers // 2, signal.grid.pilots.values()
    total = sum(each.values[:, each.subcarriers == centre].sum(axis=1, dtype=complex) for each in pilots)
    # Symbols without pilots either hold data, or are the silence in which the estimator sees best.
    return float(np.linalg.norm(total) / signal.grid.symbols) ** 2 > _FAINTEST_DC * _energy(signal) / len(
        pilots
    )


def is_improper(signal: OfdmSignal) -> bool:
    """E[x^2] comes from the products of mirrored subcarriers. A fixed mixture of the ports is the channel."""
    mixture = np.exp(1j * np.arange(signal.ports) ** 2)
    mirrored = np.zeros(signal.fft_size, complex)
    for subcarriers, values in signal.grid.pilots.values():
        spectrum, frequencies = np.zeros_like(mirrored), signal.frequencies[subcarriers]
        spectrum[frequencies] = mixture @ values
        mirrored[frequencies] += spectrum[frequencies] * spectrum[-frequencies]
    return float(max(np.linalg.norm(mirrored), abs(mirrored.sum()))) > _FAINTEST_IMAGE * _energy(signal)


def _energy(signal: OfdmSignal) -> float:
    return sum(
        float(np.linalg.norm(each.values.astype(complex))) ** 2 for each in signal.grid.pilots.values()
    )
