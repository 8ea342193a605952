"""DC-GPSR in plain NumPy."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from streamblocks.estimators.base import ChannelEstimator
from streamblocks.estimators.result import BurstEstimates


class DcGpsr(ChannelEstimator):
    """Minimises |r - S h|^2 / 2 + rho (|h|_1 - |h|_{K,1}) for each column r, lowering rho as it goes."""

    @cached_property
    def _tables(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        norms = np.linalg.norm(self.S, axis=0)
        gains = np.divide(1, norms, out=np.zeros_like(norms), where=norms > 0)
        A = (self.S * gains).astype(complex)
        return A, A.conj().T.copy(), gains

    def solve(self, bursts: np.ndarray, noise_var: float | None) -> BurstEstimates:
        solved = [self._column(r.astype(complex)) for r in bursts.reshape(-1, self.pilot_length)]
        h, steps, noise, error = (np.array(part) for part in zip(*solved, strict=True))
        shape = bursts.shape[:2]
        most = steps.reshape(shape).max(1)
        return BurstEstimates(
            h.reshape(*shape, -1).astype(bursts.dtype),
            most,
            most < 100,
            noise.reshape(shape).mean(1) if noise_var is None else np.full(len(bursts), noise_var),
            error.reshape(shape).mean(1),
        )

    def _column(self, r: np.ndarray) -> tuple[np.ndarray, int, float, float]:
        A, AH, gains = self._tables
        L, K = len(r), self.sparsity
        h, residual, c = np.zeros(self.antennas, complex), r.copy(), AH @ r
        if not (rho := np.abs(c).max()):
            return h, 0, 0.0, 0.0
        alpha, settled, steps, top = 1.0, 0, 0, np.zeros(0, int)
        while settled < 3 and steps < 100:
            steps += 1
            floor = 1.8 * np.linalg.norm(residual) / max(L - np.count_nonzero(h), 1) ** 0.5
            settled += floor > 0.7 * rho
            rho = min(rho, max(0.7 * rho, floor))
            u = h + alpha * c
            target = u * np.maximum(1 - alpha * rho / np.maximum(np.abs(u), 1e-300), 0)
            target[top] = u[top]
            d = target - h
            Ad = A @ d
            if (curvature := np.vdot(Ad, Ad).real) > 0:
                length = np.vdot(d, d).real
                beta = 1 if alpha * curvature < 2 * length else length / (alpha * curvature)
                h, residual, alpha = h + beta * d, residual - beta * Ad, length / curvature
                c = AH @ residual
            count = min(K, np.count_nonzero(h)) if K else min(np.sum(np.abs(h) > rho), L // 2)
            top = np.argsort(-np.abs(h))[:count]
        h = np.zeros_like(h)
        h[top] = np.linalg.lstsq(A[:, top], r)[0]
        noise = float(np.linalg.norm(r - A @ h) ** 2 / max(L - len(top), 1))
        return h * gains, steps, noise, min(noise * len(top) / max(np.vdot(h, h).real, 1e-300), 1)
