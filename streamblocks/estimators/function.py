"""A user's function f(S, R) as an estimator."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from streamblocks.errors import InputError
from streamblocks.estimators.base import ChannelEstimator
from streamblocks.estimators.result import BurstEstimates


class FunctionEstimator(ChannelEstimator):
    """Calls H = function(S, R, **options) for each burst, with S (L, Nt), R (L, Nr) and H (Nt, Nr).

    On subcarriers the options hold `subcarriers` and `band`, and H is (Nt, Nr, band).

    `sparsity` and `noise_var` go to a function that names them. Where one is not known, the function keeps
    its default, or else gets None.
    """

    def __init__(
        self,
        function: Callable[..., ArrayLike],
        S: ArrayLike,
        sparsity: int | None,
        options: dict[str, Any],
        band: int | None,
    ) -> None:
        self._band = band
        super().__init__(S, sparsity)
        self._function, self._options = function, options
        self._wanted = {
            name: None if parameter.default is parameter.empty else parameter.default
            for name, parameter in keywords_of(function).items()
            if name in ("sparsity", "noise_var")
        }
        self.stateful = bool(getattr(function, "stateful", False))
        self._state_is_undeclared = not hasattr(function, "stateful")

    def solve(self, bursts: np.ndarray, noise_var: float | None) -> BurstEstimates:
        known = {"sparsity": self.sparsity, "noise_var": noise_var}
        told = {
            name: default if known[name] is None else known[name] for name, default in self._wanted.items()
        }
        channel = np.empty((*bursts.shape[:2], *self._channel_shape), bursts.dtype)
        for burst, estimate in zip(bursts, channel, strict=True):
            # Copies, so that a function which scales S or subtracts from R in place spoils nothing.
            returned = self._function(self.S.copy(), burst.T.copy(), **told | self._options)
            with np.errstate(over="ignore"):
                estimate[:] = self._checked(returned, len(burst)).swapaxes(0, 1)
            if not np.isfinite(estimate).all():
                raise InputError(f"method {self._method!r} returned NaN or infinity in H")
        count = len(bursts)
        noise = np.full(count, np.nan if noise_var is None else noise_var)
        return BurstEstimates(channel, np.ones(count, int), np.ones(count, bool), noise)

    def _checked(self, returned: Any, columns: int) -> np.ndarray:
        wanted = (self.antennas, columns, *self._channel_shape[1:])
        try:
            H = np.asarray(returned)
        except ValueError:  # such as the tuple of `lstsq`
            H = np.asarray(None)
        is_numbers = H.dtype.kind in "iufc"
        if is_numbers and (H.shape == wanted or (columns == 1 and H.shape == self._channel_shape)):
            return H.reshape(wanted)
        found = f"the shape {H.shape}" if is_numbers else getattr(returned, "dtype", type(returned).__name__)
        raise InputError(
            f"method {self._method!r} returned {found}, but for R {(self.pilot_length, columns)} it must "
            f"return the numbers H (Nt, Nr{', band' * bool(self._band)}): {wanted}"
        )


def signature_of(function: Callable[..., Any]) -> inspect.Signature:
    """A compiled function may have none, and is then taken to want S and R alone."""
    try:
        return inspect.signature(function)
    except ValueError:
        return inspect.signature(lambda S, R, /: None)


def keywords_of(function: Callable[..., Any]) -> dict[str, inspect.Parameter]:
    """The parameters that can be given by name."""
    parameters = signature_of(function).parameters.values()
    return {
        each.name: each for each in parameters if each.kind in (each.POSITIONAL_OR_KEYWORD, each.KEYWORD_ONLY)
    }
