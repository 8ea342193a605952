"""The Cramer-Rao bound for channels made of a few paths. It needs the true paths, so it is no estimator."""

import numpy as np

from streamblocks.phy.antennas import AntennaArray
from streamblocks.phy.channels.rays import Rays, channel_from_rays
from streamblocks.phy.metrics import energy


def cramer_rao_bound(
    rays: Rays, pilots: np.ndarray, array: AntennaArray, rx_array: AntennaArray
) -> np.ndarray:
    """The least E|H - H_est|^2 (bursts,) of an unbiased estimator that hears H P + W, at noise variance 1.

    `pilots` is P (Nt, L), or one for each burst. The arrays and the number of rays are known, and the rays'
    gains and angles are not. With J the derivative of H by those real parameters, the bound is
    tr(J F^-1 J^H), where F = 2 Re((J P)^H (J P)). It is infinite where the pilots cannot identify them.
    """
    bounds = np.empty(len(rays.gains))
    for burst, P in enumerate(np.broadcast_to(pilots, (len(bounds), *pilots.shape[-2:]))):
        apart = Rays(*(values[burst, :, np.newaxis] for values in rays))
        heard = _real_rows(_tangent_basis(apart, array, rx_array) @ P)
        information = 2 * np.linalg.eigvalsh(heard @ heard.T)
        identifiable = information[0] > 1e-12 * information[-1]
        bounds[burst] = (1 / information).sum() if identifiable else np.inf
    return bounds


def _tangent_basis(apart: Rays, array: AntennaArray, rx_array: AntennaArray) -> np.ndarray:
    """An orthonormal basis (directions, Nr, Nt) of the real span of J, for rays that each have a burst.

    The bound depends only on that span, and in this basis nearly coincident paths do not ruin F's condition.
    """
    transmit, receive = array.geometry, rx_array.geometry
    rays = channel_from_rays(apart._replace(gains=apart.gains.astype(complex)), array, rx_array)
    parts: list[np.ndarray] = []
    for pair in np.eye(apart.gains[0].size, dtype=complex).reshape(-1, *apart.gains.shape[1:]):
        unit = channel_from_rays(apart._replace(gains=np.tile(pair, (len(rays), 1, 1, 1))), array, rx_array)
        parts += unit, 1j * unit
    parts += (1j * rays * slope for slope in transmit.phase_slopes(apart.departures))
    parts += (1j * rays * slope.mT for slope in receive.phase_slopes(apart.arrivals))
    derivatives = np.concatenate(parts)
    lengths = np.sqrt(energy(derivatives))  # zero for an angle that changes nothing, as with one antenna
    unit = _real_rows(derivatives[lengths > 0]) / lengths[lengths > 0, np.newaxis]
    _, singular, basis = np.linalg.svd(unit, full_matrices=False)
    return np.ascontiguousarray(basis[singular > 1e-12]).view(complex).reshape(-1, *rays.shape[1:])


def _real_rows(matrices: np.ndarray) -> np.ndarray:
    return matrices.reshape(len(matrices), -1).view(float)
