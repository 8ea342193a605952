"""DC-GPSR (Wu and Cheng) and OMP. Each has two kernels.

On a flat channel S is small, and a compiled kernel takes microseconds, so the Python around it is kept thin.
On subcarriers the matrix is too large to form, and `matrix_free` applies it by FFT.
"""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from streamblocks._checks import whole_number
from streamblocks.errors import InputError
from streamblocks.estimators.dc_gpsr import matrix_free
from streamblocks.estimators.fit import Burst, Fit
from streamblocks.estimators.per_burst import BurstEstimator
from streamblocks.estimators.result import BurstEstimates, Estimate
from streamblocks.phy import Pilots, received_to_beamspace
from streamblocks.phy.antennas import AntennaArray, ArraySpec

_MOST_OVERSAMPLING = 8
_MOST_DIRECTIONS, _MOST_RESPONSES = 2**14, 2**23  # of the finer grid, whose responses are all stored


class SparseEstimator(BurstEstimator):
    """Solves each receive beam on its own, in the precision of the data. Threads may share one."""

    _takes_cycle = False  # the compiled kernel has one matrix
    _predicts = False  # on subcarriers

    def __init__(self, S: ArrayLike | Pilots, sparsity: int | None = None) -> None:
        super().__init__(S, sparsity)
        self._runs_compiled = self._band is None
        self._engines: dict[np.dtype, Any] = {}

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"_engines": {}}

    @abstractmethod
    def _kernel(self) -> Callable[..., bool]:
        """Import the function (Tables, Scratch, Job) -> whether all samples were finite."""

    @abstractmethod
    def _solve_matrix_free(self, burst: Burst, beams: np.ndarray) -> matrix_free.Solution:
        """For the burst in receive beams."""

    def _fit(self, burst: Burst) -> Fit:
        beams = np.ascontiguousarray(received_to_beamspace(burst.data, burst.rx_array))
        found = self._solve_matrix_free(burst, beams)
        channel = burst.measurement.channel_of(found.cells)
        return Fit(
            "beams",
            channel,
            found.noise_var,
            iterations=found.iterations,
            converged=found.converged,
            in_beams=True,
        )

    def solve(self, bursts: np.ndarray, noise_var: float | None) -> BurstEstimates:
        if not self._runs_compiled:
            return super().solve(bursts, noise_var)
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
            and not self._ambiguous_share
            and R.shape == (self.pilot_length,)
            and (noise_var is None or _is_plain_variance(noise_var))
            and (engine := self._engines.get(R.dtype))
            and (result := engine.solve_column(R, self._sparsity, noise_var))
        ):
            return result
        return super().estimate(R, noise_var, seq=seq)

    def estimate_bursts(
        self, bursts: ArrayLike, noise_var: float | None = None, *, seq: Sequence[int] | None = None
    ) -> BurstEstimates:
        if (
            type(bursts) is np.ndarray
            and not self._ambiguous_share
            and bursts.shape[2:] == (self.pilot_length,)
            and bursts.size
            and (noise_var is None or _is_plain_variance(noise_var))
            and (engine := self._engines.get(bursts.dtype))
            and (result := engine.solve_bursts(bursts, self._sparsity, noise_var))
        ):
            return result
        return super().estimate_bursts(bursts, noise_var, seq=seq)


class DcGpsr(SparseEstimator):
    """Minimises |r - S h|^2 / 2 + rho (|h|_1 - |h|_{K,1}) for each column r of R, by gradient projection.

    |h|_{K,1} sums the K largest complex magnitudes, so only the other beams are penalised. K is `sparsity`,
    or is picked from the data. rho is lowered to the noise level as the iteration runs, and the result is
    a least-squares fit on at most K beams. `iterations` counts gradient projections.

    On subcarriers h has a cell for each beam and delay, and the delays are half as far apart as the pilots
    resolve.

    oversampling: directions for each beam, on each axis of the array. Above 1, h is sparse on that finer
                  grid, and Gauss-Newton steps then move its peaks off the grid.
    """

    def __init__(
        self,
        S: ArrayLike | Pilots,
        sparsity: int | None = None,
        *,
        oversampling: int = 1,
        array: ArraySpec = None,
    ) -> None:
        super().__init__(S, sparsity)
        self._oversampling = whole_number("oversampling", oversampling, 1, _MOST_OVERSAMPLING)
        if self._oversampling == 1:
            return
        if array is not None:
            self._array = AntennaArray.parse(array).sized(self.antennas)
        self._runs_compiled, self._predicts = False, True
        if not self._array.has_geometry:
            raise InputError("oversampling needs to know the array: describe it, or use auto")
        geometry = self._array.geometry
        cells = len(geometry.grid(1).cells) * geometry.polarisations * self._oversampling**geometry.axes
        if cells > _MOST_DIRECTIONS or cells * self.pilot_length > _MOST_RESPONSES:
            raise InputError(
                f"oversampling {oversampling} gives {cells} directions for {self.pilot_length} pilots, "
                f"which is over the limit of {_MOST_DIRECTIONS} directions or {_MOST_RESPONSES} responses"
            )

    def _fit(self, burst: Burst) -> Fit:
        if self._oversampling == 1:
            return super()._fit(burst)
        if burst.cycle_index not in self._fine_grids:
            from streamblocks.estimators.dc_gpsr.off_grid import FineGrid

            self._fine_grids[burst.cycle_index] = FineGrid(burst.measurement, self._oversampling)
        return self._fine_grids[burst.cycle_index].fit(burst, self.sparsity)

    @cached_property
    def _fine_grids(self) -> dict[int, Any]:
        return {}

    def _kernel(self) -> Callable[..., bool]:
        from streamblocks.estimators.dc_gpsr.descent import solve

        return solve

    def _solve_matrix_free(self, burst: Burst, beams: np.ndarray) -> matrix_free.Solution:
        return matrix_free.dc_gpsr(burst.measurement, beams, self.sparsity, burst.noise_var)


class Omp(SparseEstimator):
    """Adds, one at a time, the beam that lowers the least-squares residual most (orthogonal least squares).

    It stops when the best beam explains no more than noise would. Given a `sparsity`, it takes that many
    beams and, while they clearly help, up to half as many again; it then keeps the strongest, which undoes
    an early wrong pick. Scaling and the final fit are those of `dc-gpsr`.
    `iterations` counts the beams tried.

    On subcarriers it is plain OMP over the same cells as `dc-gpsr`.
    """

    def _kernel(self) -> Callable[..., bool]:
        from streamblocks.estimators.dc_gpsr.omp_kernel import solve

        return solve

    def _solve_matrix_free(self, burst: Burst, beams: np.ndarray) -> matrix_free.Solution:
        return matrix_free.omp(burst.measurement, beams, self.sparsity, burst.noise_var)


def _is_plain_variance(value: object) -> bool:
    return isinstance(value, float) and 0 <= value < np.inf
