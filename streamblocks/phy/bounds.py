"""The Cramer-Rao bound for channels made of a few paths. It needs the true paths, so it is no estimator."""

import numpy as np

from streamblocks.phy.metrics import energy


def cramer_rao_bound(
    gains: np.ndarray, departures: np.ndarray, arrivals: np.ndarray, pilots: np.ndarray, rx_antennas: int = 1
) -> np.ndarray:
    """The least E|H - H_est|^2 (bursts,) of an unbiased estimator that hears H P + W, at noise variance 1.

    The paths are as `channel_from_paths` takes them, and `pilots` is P (Nt, L). Their number is known, and
    their gains and angles are not. With J the derivative of H by those real parameters, the bound is
    tr(J F^-1 J^H), where F = 2 Re((J P)^H (J P)). It is infinite where the pilots cannot identify them.
    """
    antennas = len(pilots)
    bounds = np.empty(len(gains))
    for burst, path_set in enumerate(zip(gains, departures, arrivals, strict=True)):
        directions = _tangent_basis(*path_set, antennas=antennas, rx_antennas=rx_antennas)
        heard = _real_rows(directions @ pilots)
        information = 2 * np.linalg.eigvalsh(heard @ heard.T)
        identifiable = information[0] > 1e-12 * information[-1]
        bounds[burst] = (1 / information).sum() if identifiable else np.inf
    return bounds


def _tangent_basis(
    gains: np.ndarray, departures: np.ndarray, arrivals: np.ndarray, antennas: int, rx_antennas: int
) -> np.ndarray:
    """An orthonormal basis (directions, Nr, Nt) of the real span of J.

    The bound depends only on that span, and in this basis nearly coincident paths do not ruin F's condition.
    """
    m, n = np.arange(rx_antennas)[:, np.newaxis], np.arange(antennas)
    rays = np.exp(2j * np.pi * (departures[:, None, None] * n - arrivals[:, None, None] * m))
    turned = 1j * gains[:, None, None] * rays
    derivatives = np.concatenate([rays, 1j * rays, turned * n, turned * m])
    lengths = np.sqrt(energy(derivatives))  # zero for an angle that changes nothing, as with one antenna
    unit = _real_rows(derivatives[lengths > 0]) / lengths[lengths > 0, np.newaxis]
    _, singular, basis = np.linalg.svd(unit, full_matrices=False)
    return np.ascontiguousarray(basis[singular > 1e-12]).view(complex).reshape(-1, rx_antennas, antennas)


def _real_rows(matrices: np.ndarray) -> np.ndarray:
    return matrices.reshape(len(matrices), -1).view(float)
