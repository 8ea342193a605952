"""Between the antenna domain and beamspace, by the unitary beam basis U of the array at each end.

With no array given it is a linear one, whose U[n, k] is exp(-2j pi n k / N) / sqrt(N). Every function works
on the last two axes and keeps single precision single.
"""

from collections.abc import Callable

import numpy as np
from numpy.fft import fft, ifft  # not np.fft, which would load on the first burst

from streamblocks.phy.antennas import AntennaArray


def received_to_beamspace(received: np.ndarray, rx_array: AntennaArray | None = None) -> np.ndarray:
    """U_r^H Y for received pilots Y (..., Nr, L). Its transpose is the R of R = S H + W.

    Only the phases of the array's gains are undone, since scaling the antennas would colour the noise.
    """
    if rx_array is None or _is_plain_line(rx_array, received.shape[-2]):
        return received if received.shape[-2] == 1 else ifft(received, axis=-2, norm="ortho")
    geometry = rx_array.sized(received.shape[-2], "the received bursts").geometry
    return np.ascontiguousarray(geometry.conjugate_forward(received.mT / _phases(rx_array, received)).mT)


def received_to_antennas(received: np.ndarray, rx_array: AntennaArray | None = None) -> np.ndarray:
    """The inverse of `received_to_beamspace`."""
    if rx_array is None or _is_plain_line(rx_array, received.shape[-2]):
        return received if received.shape[-2] == 1 else fft(received, axis=-2, norm="ortho")
    geometry = rx_array.sized(received.shape[-2], "the received bursts").geometry
    return np.ascontiguousarray((geometry.conjugate_backward(received.mT) * _phases(rx_array, received)).mT)


def channel_to_beamspace(
    channel: np.ndarray, array: AntennaArray | None = None, rx_array: AntennaArray | None = None
) -> np.ndarray:
    """H_a = U_r^H H_s U_t for antenna-domain channels H_s (..., Nr, Nt)."""
    beams = fft(channel, norm="ortho") if array is None else array.to_beams(channel)
    return received_to_beamspace(beams, rx_array)


def channel_to_antennas(
    channel: np.ndarray, array: AntennaArray | None = None, rx_array: AntennaArray | None = None
) -> np.ndarray:
    """H_s = U_r H_a U_t^H for beamspace channels H_a (..., Nr, Nt)."""
    antennas = ifft(channel, norm="ortho") if array is None else array.to_antennas(channel)
    return received_to_antennas(antennas, rx_array)


def on_each_subcarrier(
    transform: Callable[..., np.ndarray],
    channel: np.ndarray,
    array: AntennaArray | None = None,
    rx_array: AntennaArray | None = None,
) -> np.ndarray:
    """`channel_to_beamspace` or `channel_to_antennas` for wideband channels (..., Nr, Nt, band)."""
    return np.ascontiguousarray(np.moveaxis(transform(np.moveaxis(channel, -1, 0), array, rx_array), 0, -1))


def bursts_to_beamspace(
    channels: np.ndarray, array: AntennaArray | None, rx_array: AntennaArray | None
) -> np.ndarray:
    """`channel_to_beamspace` for (bursts, Nr, Nt) and (bursts, Nr, Nt, band) alike."""
    if channels.ndim == 3:
        return channel_to_beamspace(channels, array, rx_array)
    return on_each_subcarrier(channel_to_beamspace, channels, array, rx_array)


def bursts_to_antennas(
    channels: np.ndarray, array: AntennaArray | None, rx_array: AntennaArray | None
) -> np.ndarray:
    """Its inverse."""
    if channels.ndim == 3:
        return channel_to_antennas(channels, array, rx_array)
    return on_each_subcarrier(channel_to_antennas, channels, array, rx_array)


def keep_largest_beams(
    channel: np.ndarray, beams: int, array: AntennaArray | None = None, rx_array: AntennaArray | None = None
) -> np.ndarray:
    """Antenna-domain channels (..., Nr, Nt) with all but the largest `beams` of each receive beam zeroed."""
    cut = channel.shape[-1] - beams
    if cut <= 0:
        return channel
    beamspace = channel_to_beamspace(channel, array, rx_array)
    magnitude = np.abs(beamspace)
    beamspace *= magnitude > np.partition(magnitude, cut - 1)[..., cut - 1 : cut]
    return channel_to_antennas(beamspace, array, rx_array)


def _is_plain_line(array: AntennaArray, antennas: int) -> bool:
    """Whether its beams are those of the DFT of this size, which needs no copy of the data."""
    if array.antennas != antennas or array.gains is not None:
        return False
    return array.geometry.is_periodic and array.geometry.beam_shape == (antennas,)


def _phases(array: AntennaArray, like: np.ndarray) -> np.ndarray | int:
    if array.gains is None:
        return 1
    return (array.gains / np.abs(array.gains)).astype(np.result_type(like, np.complex64))
