"""The unitary DFT between the antenna domain and beamspace: U[n, k] = exp(-2j pi n k / N) / sqrt(N).

Every function works on the last two axes and keeps single precision single.
"""

import numpy as np
from numpy.fft import fft, ifft  # not np.fft, which would load on the first burst


def received_to_beamspace(received: np.ndarray) -> np.ndarray:
    """U_r^H Y for received pilots Y (..., Nr, L). Its transpose is the R of R = S H + W."""
    return received if received.shape[-2] == 1 else ifft(received, axis=-2, norm="ortho")


def received_to_antennas(received: np.ndarray) -> np.ndarray:
    """The inverse of `received_to_beamspace`."""
    return received if received.shape[-2] == 1 else fft(received, axis=-2, norm="ortho")


def channel_to_beamspace(channel: np.ndarray) -> np.ndarray:
    """H_a = U_r^H H_s U_t for antenna-domain channels H_s (..., Nr, Nt)."""
    return received_to_beamspace(fft(channel, norm="ortho"))


def channel_to_antennas(channel: np.ndarray) -> np.ndarray:
    """H_s = U_r H_a U_t^H for beamspace channels H_a (..., Nr, Nt)."""
    return received_to_antennas(ifft(channel, norm="ortho"))


def keep_largest_beams(channel: np.ndarray, beams: int) -> np.ndarray:
    """Antenna-domain channels (..., Nr, Nt) with all but the largest `beams` of each receive beam zeroed."""
    cut = channel.shape[-1] - beams
    if cut <= 0:
        return channel
    beamspace = channel_to_beamspace(channel)
    magnitude = np.abs(beamspace)
    beamspace *= magnitude > np.partition(magnitude, cut - 1)[..., cut - 1 : cut]
    return channel_to_antennas(beamspace)
