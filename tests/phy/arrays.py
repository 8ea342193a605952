"""Arrays of every kind, and channels on them written out from their positions."""

import numpy as np

from streamblocks.phy import AntennaArray

_rng = np.random.default_rng(0)
_turn = 2 * np.pi * np.arange(12) / 12
RING = np.stack([np.cos(_turn), np.sin(_turn), 0 * _turn], axis=1)


def gains(count):
    return (1 + 0.5 * _rng.random(count)) * np.exp(2j * np.pi * _rng.random(count))


# Each with the polarisation of its antennas, and the number of angles that it sees.
KINDS = {
    "line": (AntennaArray.parse("14", 0.4), [0] * 14, 1),
    "column": (AntennaArray.parse("12x1"), [0] * 12, 1),
    "panel": (AntennaArray.parse("3x5", (0.7, 0.5)).with_gains(gains(15)), [0] * 15, 2),
    "polarised line": (AntennaArray.parse("2px7"), [0] * 7 + [1] * 7, 1),
    "polarised panel": (AntennaArray.parse("2x2px4"), ([0] * 4 + [1] * 4) * 2, 2),
    "polarised ring": (AntennaArray.from_positions(np.repeat(RING, 2, axis=0)), [0, 1] * 12, 2),
    "cloud": (AntennaArray.from_positions(_rng.random((13, 3)), gains(13)), [0] * 13, 2),
    "single": (AntennaArray.parse("1"), [0], 0),
}


def written_out(rays, transmit, receive):
    """H (Nr, Nt) for one burst's gains, departures and arrivals, between two of KINDS."""

    def phases(array, azimuth, elevation=0.0):
        u = [np.cos(elevation) * np.cos(azimuth), np.cos(elevation) * np.sin(azimuth), np.sin(elevation)]
        return np.exp(2j * np.pi * (array.positions - array.positions[0]) @ u)

    (array, sent_on, _), (rx_array, heard_on, _) = KINDS[transmit], KINDS[receive]
    H = sum(
        gain[np.ix_(heard_on, sent_on)]
        * np.outer(phases(rx_array, *arrival).conj(), phases(array, *departure))
        for gain, departure, arrival in zip(*rays, strict=True)
    )
    own = [np.ones(end.antennas) if end.gains is None else end.gains for end in (rx_array, array)]
    return H * np.outer(*own)
