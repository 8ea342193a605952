"""The measurement of angle-delay cells, applied by FFT and never formed."""

from __future__ import annotations

import numpy as np

from streamblocks.estimators.measurement.delay_grid import DelayGrid
from streamblocks.estimators.wideband.sounding import Sounding

_OVERSAMPLING = 2


class Measurement:
    """A x = sum over n and d of x[r, n, d] S[m, n] exp(-2j pi k[m] d / band), with unit columns."""

    def __init__(self, sounding: Sounding, dtype: np.dtype) -> None:
        self.grid = DelayGrid(sounding.subcarriers, sounding.band, sounding.window, _OVERSAMPLING)
        S = sounding.array.geometry.conjugate_forward(sounding.P.T).T
        sizes = np.linalg.norm(S, axis=1, keepdims=True)
        # A beam that is hardly sent would be blown up by its own noise.
        self._scale = (1 / np.maximum(sizes, 0.1 * sizes.mean())).astype(dtype).real
        self._S = (S * self._scale).astype(dtype, order="C")
        self._adjoint_S = self._S.conj()

    def forward(self, x: np.ndarray) -> np.ndarray:
        """(Nr, L) from (Nr, Nt, delays)."""
        return np.einsum("rnm,nm->rm", self.grid.at_pilots(x), self._S)

    def adjoint(self, residual: np.ndarray) -> np.ndarray:
        return self.grid.correlate(residual[:, np.newaxis] * self._adjoint_S)

    def across_band(self, x: np.ndarray) -> np.ndarray:
        """The channel (Nr, Nt, band) in beams."""
        return self.grid.across_band(x * self._scale)
