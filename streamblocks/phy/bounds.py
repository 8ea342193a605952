"""The Cramer-Rao bound for channels of a few paths. It needs the true paths, so it is no estimator.

With J the derivative of H by the paths' real parameters, and A the pilots' measurement of it, the Fisher
information at noise variance 1 is F = 2 Re((A J)^H (A J)), and E|H - H_est|^2 is at least tr(J F^-1 J^H).
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from streamblocks.phy.antennas import AntennaArray
from streamblocks.phy.channels.rays import Rays, channel_from_rays
from streamblocks.phy.metrics import energy
from streamblocks.phy.subcarriers import delay_waves

_NEGLIGIBLE = 1e-12  # of the largest eigenvalue or singular value: not far above double precision's rounding


class Paths(NamedTuple):
    """Those of one channel. A flat one has one subcarrier, on which delays change nothing.

    rays:   with a path in each burst, so that they can be built apart
    delays: (paths,) in taps
    """

    rays: Rays
    delays: np.ndarray
    array: AntennaArray
    rx_array: AntennaArray
    band: int

    def each(self, gains: np.ndarray) -> np.ndarray:
        """(paths, Nr, Nt, band): every path by itself, with these gains."""
        gains = np.broadcast_to(gains, self.rays.gains.shape).astype(complex)
        flat = channel_from_rays(self.rays._replace(gains=gains), self.array, self.rx_array)
        return flat[..., np.newaxis] * delay_waves(self.delays, self.band, complex)[:, np.newaxis, np.newaxis]

    def unit_responses(self) -> np.ndarray:
        """(gains, Nr, Nt, band): the derivative of H by each path's gain for each pair of polarisations."""
        pairs = np.eye(self.rays.gains[0].size).reshape(-1, *self.rays.gains.shape[1:])
        return np.concatenate([self.each(pair) for pair in pairs])


def cramer_rao_bound(paths: Paths, measure: Callable[[np.ndarray], np.ndarray]) -> float:
    """The least E|H - H_est|^2 of an unbiased estimator, at noise variance 1.

    `measure` gives the noiseless pilots (n, Nr, L) of channels (n, Nr, Nt, band). The arrays and the number
    of paths are known, and the paths' gains, angles and delays are not. The bound is infinite where the
    pilots cannot identify them.
    """
    received = _real_rows(measure(_tangent_basis(paths)))
    information = 2 * np.linalg.eigvalsh(received @ received.T)
    identifiable = information[0] > _NEGLIGIBLE * information[-1]
    return float((1 / information).sum()) if identifiable else np.inf


def _tangent_basis(paths: Paths) -> np.ndarray:
    """An orthonormal basis (directions, Nr, Nt, band) of the real span of J.

    The bound depends only on that span, and in this basis nearly coincident paths do not ruin F's condition.
    """
    rays, channels, units = paths.rays, paths.each(paths.rays.gains), paths.unit_responses()
    phase_slopes = [
        *(slope[..., np.newaxis] for slope in paths.array.geometry.phase_slopes(rays.departures)),
        *(slope.mT[..., np.newaxis] for slope in paths.rx_array.geometry.phase_slopes(rays.arrivals)),
        np.arange(paths.band),  # by the delay, up to a factor
    ]
    derivatives = np.concatenate([units, 1j * units, *(1j * channels * slope for slope in phase_slopes)])
    lengths = np.sqrt(energy(derivatives))  # zero for an angle that changes nothing, as with one antenna
    unit = _real_rows(derivatives[lengths > 0]) / lengths[lengths > 0, np.newaxis]
    _, singular, basis = np.linalg.svd(unit, full_matrices=False)
    return np.ascontiguousarray(basis[singular > _NEGLIGIBLE]).view(complex).reshape(-1, *channels.shape[1:])


def _real_rows(matrices: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(matrices).reshape(len(matrices), -1).view(float)
