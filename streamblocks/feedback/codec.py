"""What a codec is, and what both ends of the link agree on."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from streamblocks.errors import FormatError, InputError
from streamblocks.phy import AntennaArray

MAX_LAYERS = 4


@dataclass(frozen=True)
class Setting:
    """The base station's array, which has a size, and the subbands and layers of a report."""

    array: AntennaArray
    subbands: int
    layers: int

    @property
    def antennas(self) -> int:
        return self.array.geometry.antennas

    @property
    def shape(self) -> tuple[int, int, int]:
        """Of a decoded report."""
        return self.antennas, self.layers, self.subbands


class Codec(ABC):
    """Subclass it for a codec of your own. Its options are further keywords of the constructor.

    The user and the base station each get an instance, so either method may keep state between reports.
    """

    def __init__(self, setting: Setting) -> None:
        self.setting = setting

    @abstractmethod
    def encode(self, H: np.ndarray) -> np.ndarray:
        """A row of 0 and 1 for a finite antenna-domain channel (Nr, Nt, band)."""

    @abstractmethod
    def decode(self, bits: np.ndarray) -> np.ndarray:
        """W (Nt, layers, subbands), at any scale. Raise `FormatError` if the bits are no report."""

    def eigenvectors(self, H: np.ndarray) -> np.ndarray:
        """(Nt, layers, subbands): those of each subband's H^H H, the strongest first."""
        return eigenvectors(H, self.setting.subbands, self.setting.layers)


class Ideal(Codec):
    """The eigenvectors as little-endian complex64."""

    def encode(self, H: np.ndarray) -> np.ndarray:
        return np.unpackbits(self.eigenvectors(H).astype("<c8", order="C").view(np.uint8))

    def decode(self, bits: np.ndarray) -> np.ndarray:
        if len(bits) != 64 * np.prod(self.setting.shape):
            raise FormatError("the report has the wrong length")
        W = np.packbits(bits).view("<c8")
        if not np.isfinite(W).all():
            raise FormatError("the report holds NaN or infinity")
        return W.reshape(self.setting.shape)


def subband_width(band: int, subbands: int) -> int:
    """In subcarriers."""
    if band % subbands:
        fitting = [str(count) for count in range(1, min(band, 2 * subbands + 10) + 1) if band % count == 0]
        raise InputError(
            f"{subbands} subbands do not divide a band of {band} subcarriers; try {' or '.join(fitting[-4:])}"
        )
    return band // subbands


def default_subbands(band: int | None) -> int:
    """The most, up to 13, that divide the band. NR has 13 on 52 resource blocks."""
    return max(count for count in range(1, 14) if (band or 1) % count == 0)


def eigenvectors(H: np.ndarray, subbands: int, layers: int) -> np.ndarray:
    """(Nt, layers, subbands) for H (Nr, Nt, band). Layers beyond a subband's rank are merely orthogonal."""
    rx_antennas, antennas, band = H.shape
    rows = H.transpose(2, 0, 1).reshape(subbands, subband_width(band, subbands) * rx_antennas, antennas)
    rows = rows.astype(complex) / (np.abs(rows).max() or 1)  # so that no square underflows
    if rows.shape[1] >= antennas:
        vectors = np.linalg.eigh(rows.conj().mT @ rows).eigenvectors[..., : -layers - 1 : -1]
    else:  # H H^H is the smaller matrix, and H^H takes its eigenvectors to those of H^H H
        left = np.linalg.eigh(rows @ rows.conj().mT).eigenvectors[..., : -layers - 1 : -1]
        vectors = rows.conj().mT @ left
        norms = np.linalg.norm(vectors, axis=1, keepdims=True)
        vectors = vectors / norms if layers == 1 and norms.all() else np.linalg.qr(vectors).Q
    return vectors.transpose(1, 2, 0)


def phases_of(values: np.ndarray) -> np.ndarray:
    """values / |values|, and 1 for zero."""
    return np.exp(1j * np.angle(values))
