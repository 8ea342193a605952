"""Linear multi-user precoders, from the directions that the users reported."""

import numpy as np
from numpy.typing import ArrayLike

from streamblocks._checks import finite_array, finite_number
from streamblocks.errors import InputError

PRECODERS = ("mrt", "zf", "rzf")
MAX_USERS = 256
MAX_SNR_DB = 100  # beyond it the noise is lost in the rounding of single-precision channels

_NEGLIGIBLE = 1e-10  # of the largest eigenvalue of V^H V: two such reports are the same, up to rounding


def check_precoder(method: str, streams: int, antennas: int) -> None:
    if method not in PRECODERS:
        raise InputError(f"unknown precoder {method!r}; choose from {', '.join(PRECODERS)}")
    if method == "zf" and streams > antennas:
        raise InputError(
            f"zf cannot separate {streams} streams with {antennas} antennas; use rzf or fewer users"
        )


def precode(directions: ArrayLike, method: str = "rzf", snr_db: float = 20.0) -> np.ndarray:
    """The precoder (users, Nt, layers, subbands), with unit columns, for decoded reports of that shape.

    With the S = users x layers directions of a subband as the columns of V, "mrt" is V, "zf" is V (V^H V)^+,
    and "rzf" is V (V^H V + S / (snr Nt) I)^-1. Users who report the same direction share one beam.
    """
    reports = finite_array("the directions", directions)
    if reports.ndim != 4 or not reports.size or not reports.any(axis=1).all():
        raise InputError(
            f"the directions must be (users, Nt, layers, subbands), none zero, not {reports.shape}"
        )
    users, antennas, layers, subbands = reports.shape
    streams, snr = users * layers, 10 ** (finite_number("snr_db", snr_db, -MAX_SNR_DB, MAX_SNR_DB) / 10)
    check_precoder(method, streams, antennas)
    V = reports.astype(complex).transpose(3, 1, 0, 2).reshape(subbands, antennas, streams)
    V = V / np.linalg.norm(V, axis=1, keepdims=True)
    if method != "mrt":
        loading = streams / (snr * antennas) if method == "rzf" else 0
        V = V @ np.linalg.pinv(V.conj().mT @ V + loading * np.eye(streams), _NEGLIGIBLE, hermitian=True)
        V /= np.linalg.norm(V, axis=1, keepdims=True)
    return V.reshape(subbands, antennas, users, layers).transpose(2, 1, 3, 0)
