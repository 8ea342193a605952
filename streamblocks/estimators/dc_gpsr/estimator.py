"""The Python side of a compiled sparse solver, kept thin because a burst takes only microseconds."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from streamblocks.errors import InputError
from streamblocks.estimators.base import ChannelEstimator
from streamblocks.estimators.result import BurstEstimates, Estimate


class SparseEstimator(ChannelEstimator):
    """Solves each column on its own, in the precision of the data. Threads may share one."""

    def __init__(self, S: ArrayLike, sparsity: int | None = None) -> None:
        super().__init__(S, sparsity)
        self._engines: dict[np.dtype, Any] = {}

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_engines": {}}

    @abstractmethod
    def _kernel(self) -> Callable[..., bool]:
        """Import the function (Tables, Scratch, Job) -> whether all samples were finite."""

    def solve(self, bursts: np.ndarray, noise_var: float | None) -> BurstEstimates:
        if (engine := self._engines.get(bursts.dtype)) is None:
            from streamblocks.estimators.dc_gpsr.engine import Engine

            engine = self._engines[bursts.dtype] = Engine(self._kernel(), self.S, bursts.dtype)
        if (result := engine.solve_bursts(bursts, self._sparsity, noise_var)) is None:
            raise InputError("the received data holds NaN or infinity")
        return result

    # Input that needs no conversion skips the general checks. The kernel itself notices NaN and infinity,
    # and whatever it refuses goes the general way to get its message.

    def estimate(self, R: ArrayLike, noise_var: float | None = None, *, seq: int | None = None) -> Estimate:
        if (
            type(R) is np.ndarray
            and not self._blind_share
            and R.shape == (self.pilot_length,)
            and (noise_var is None or _is_plain_variance(noise_var))
            and (engine := self._engines.get(R.dtype))
            and (result := engine.solve_column(R, self._sparsity, noise_var))
        ):
            return result
        return super().estimate(R, noise_var)

    def estimate_bursts(
        self, bursts: ArrayLike, noise_var: float | None = None, *, seq: Sequence[int] | None = None
    ) -> BurstEstimates:
        if (
            type(bursts) is np.ndarray
            and not self._blind_share
            and bursts.shape[2:] == (self.pilot_length,)
            and bursts.size
            and (noise_var is None or _is_plain_variance(noise_var))
            and (engine := self._engines.get(bursts.dtype))
            and (result := engine.solve_bursts(bursts, self._sparsity, noise_var))
        ):
            return result
        return super().estimate_bursts(bursts, noise_var)


def _is_plain_variance(value: object) -> bool:
    return isinstance(value, float) and 0 <= value < np.inf
