"""How good a report is, and what rate a precoder gives."""

import numpy as np
from numpy.typing import ArrayLike

from streamblocks._checks import finite_array, finite_number
from streamblocks.errors import InputError
from streamblocks.feedback.codec import eigenvectors, subband_width
from streamblocks.feedback.precoding import MAX_SNR_DB


def sgcs(H: ArrayLike, W: ArrayLike) -> float:
    """The squared generalised cosine similarity of TR 38.843: the mean of |v^H w|^2 over subbands and layers.

    H is (Nr, Nt, band) or (Nr, Nt), and W is (Nt, layers, subbands) with unit columns. Layer l is compared
    with the l-th eigenvector v of its subband's H^H H.
    """
    channel, report = np.atleast_3d(finite_array("H", H)), finite_array("W", W)
    if channel.ndim != 3 or report.ndim != 3 or channel.shape[1] != len(report):
        raise InputError(
            f"H {channel.shape} and W {report.shape} are not (Nr, Nt, band) and (Nt, layers, subbands)"
        )
    _, layers, subbands = report.shape
    return float(np.mean(np.abs(np.vecdot(eigenvectors(channel, subbands, layers).T, report.T)) ** 2))


def user_rates(channels: ArrayLike, precoder: ArrayLike, snr_db: float) -> np.ndarray:
    """(users,) in bit/s/Hz: log2(1 + SINR), summed over a user's layers and averaged over the subcarriers.

    The channels are (users, Nr, Nt, band) or (users, Nr, Nt), and the precoder is as `precode` gives it.
    The streams share a power of 1 equally, and the noise variance is 10^(-snr_db / 10). Each user has a
    linear MMSE receiver, and knows the precoded channels.
    """
    H, W = finite_array("the channels", channels), finite_array("the precoder", precoder)
    H = H[..., np.newaxis] if H.ndim == 3 else H
    if H.ndim != 4 or W.ndim != 4 or (len(H), H.shape[2]) != W.shape[:2]:
        raise InputError(
            f"the channels {H.shape} and the precoder {W.shape} differ in their users or antennas"
        )
    (users, rx_antennas, antennas, band), (layers, subbands) = H.shape, W.shape[2:]
    streams, width = users * layers, subband_width(band, subbands)
    snr = 10 ** (finite_number("snr_db", snr_db, -MAX_SNR_DB, MAX_SNR_DB) / 10)

    beams = W.astype(complex).transpose(3, 1, 0, 2).reshape(subbands, antennas, streams)
    rows = H.transpose(0, 3, 1, 2).reshape(users, subbands, width * rx_antennas, antennas)
    # What each stream brings to each user's antennas, over the noise's deviation.
    gains = (rows @ beams * (snr / streams) ** 0.5).reshape(users, band, rx_antennas, streams)
    own = gains.reshape(users, band, rx_antennas, users, layers)[range(users), :, :, range(users)]
    covariance = gains @ gains.conj().mT + np.eye(rx_antennas)
    # The MMSE of a stream of unit power is 1 / (1 + SINR).
    mmse = 1 - np.vecdot(own.mT, np.linalg.solve(covariance, own).mT).real
    return -np.log2(mmse.clip(np.finfo(float).eps, 1)).sum(axis=-1).mean(axis=-1)
