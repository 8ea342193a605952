"""Channels of a planar lens array, on whose focal plane a path is a sinc x sinc. SCAMPI is made for them."""

import math

import numpy as np

from streamblocks.phy.beamspace import channel_to_antennas, received_to_beamspace
from streamblocks.phy.noise import complex_normal


def image_shape(beams: int) -> tuple[int, int]:
    """The most nearly square (rows, columns) that holds this many beams: 16 x 16 for 256, 8 x 16 for 128."""
    rows = max(divisor for divisor in range(1, math.isqrt(beams) + 1) if beams % divisor == 0)
    return rows, beams // rows


def lens_channel(
    rng: np.random.Generator, count: int, antennas: int = 256, rx_antennas: int = 1, paths: int = 3
) -> np.ndarray:
    """Independent channels (count, Nr, Nt) whose beamspace is a lens array's image, row after row.

    image[m, n] = sum over paths of gain sinc(m - Dy sin azimuth) sinc(n - Dz sin elevation), with m and n
    counted from the centre and the apertures Dy, Dz such that the outermost beams point along the array.
    Gains are CN(0, 1) and angles uniform on [-pi/2, pi/2]. The receiver is a half-wavelength linear array.
    Like every channel it is returned in the antenna domain, so `channel_to_beamspace` gives the image.
    """
    gains = complex_normal(rng, (count, paths))
    azimuth, elevation, arrival = np.sin(rng.uniform(-np.pi / 2, np.pi / 2, (3, count, paths, 1)))
    rows, columns = image_shape(antennas)
    across = np.sinc(np.arange(rows) - (rows - 1) / 2 * (1 + azimuth))
    up = np.sinc(np.arange(columns) - (columns - 1) / 2 * (1 + elevation))
    receive = received_to_beamspace(np.exp(-1j * np.pi * arrival * np.arange(rx_antennas)).mT).mT
    images = np.einsum("bp,bpr,bpm,bpn->brmn", gains * math.sqrt(antennas), receive, across, up)
    return channel_to_antennas(images.reshape(count, rx_antennas, antennas))
