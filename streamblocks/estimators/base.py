"""The public base of all estimators. It validates once, so that a method holds only maths."""

from __future__ import annotations

import cmath
from abc import ABC, abstractmethod
from collections.abc import Sequence
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from streamblocks._checks import finite_array, finite_number, numeric_array, whole_number
from streamblocks.errors import InputError
from streamblocks.estimators.coherence import Ambiguity, find_ambiguity, with_ambiguous_share
from streamblocks.estimators.outside import checked_result, is_outside
from streamblocks.estimators.result import BurstEstimates, Estimate
from streamblocks.phy.antennas import AntennaArray

_SINGLE, _DOUBLE = np.dtype(np.complex64), np.dtype(np.complex128)


class ChannelEstimator(ABC):
    """Solves R = S H + W for the beamspace channel H, given S (L, Nt).

    A subclass implements `solve`. Its constructor only checks arguments: it is called in the user's
    process and then pickled, so tables are built, and numba is imported, on first use.
    """

    stateful: bool = False
    """True when an estimate depends on earlier bursts. Set it either way, or it is taken to be possible."""

    _band: int | None = None  # subcarriers, which are the last axis of a channel; None if it is flat
    _horizon = 0  # how many bursts ahead the channel is that it gives
    _takes_cycle = False
    _next_seq = 0
    _given_seq: Sequence[int] | None = None  # on its way through `solve`, which takes none
    # `create` sets these two.
    _method: str | None = None
    _ambiguous_share = 0.0

    def __init_subclass__(cls, **settings: Any) -> None:
        """Some of our methods have shortcuts past `solve`, which a user's subclass must not take."""
        super().__init_subclass__(**settings)
        if "solve" in vars(cls) and is_outside(cls):
            for name in ("estimate", "estimate_bursts"):
                inherited, general = getattr(cls, name), getattr(ChannelEstimator, name)
                if inherited is not general and not is_outside(inherited):
                    setattr(cls, name, general)

    def __init__(self, S: ArrayLike, sparsity: int | None = None) -> None:
        matrix = finite_array("S", S)
        if matrix.ndim not in (2, 2 + self._takes_cycle) or not matrix.size:
            raise InputError(f"S must be (pilot length, antennas), but its shape is {matrix.shape}")
        if not matrix.any():
            raise InputError("S is all zero")
        if matrix.dtype.kind == "c" and not matrix.imag.any():
            matrix = matrix.real
        self.S: np.ndarray = np.array(matrix, _DOUBLE if matrix.dtype.kind == "c" else np.float64, order="C")
        self.pilot_length, self.antennas = self.S.shape[-2:]
        self.sparsity = sparsity

    @property
    def sparsity(self) -> int | None:
        """Complex beams in each column of H; None to pick from the data. May change between calls."""
        return self._sparsity

    @sparsity.setter
    def sparsity(self, beams: int | None) -> None:
        if beams is not None:
            beams = whole_number("sparsity", beams)
            if beams > self.pilot_length:
                raise InputError(f"sparsity {beams} is above the pilot length {self.pilot_length}")
            if beams > self.antennas * (self._band or 1):
                raise InputError(f"sparsity {beams} is above the number of antennas {self.antennas}")
        self._sparsity = beams

    @property
    def _channel_shape(self) -> tuple[int, ...]:
        """For one receive antenna."""
        return (self.antennas,) if self._band is None else (self.antennas, self._band)

    @abstractmethod
    def solve(self, bursts: np.ndarray, noise_var: float | None) -> BurstEstimates:
        """The maths. `bursts` is (bursts, Nr, L): finite, C-ordered, complex64 or complex128; not yours."""

    def reset(self) -> None:
        """Forget earlier bursts."""
        self._next_seq = 0

    def warm_up(self, dtype: DTypeLike = np.complex64) -> None:
        """Compile kernels and build tables now, so that the first real burst is not slow."""
        column = self.S.reshape(-1, self.antennas)[: self.pilot_length, 0]
        self.estimate((column / np.abs(column).max() if column.any() else column + 1).astype(dtype))
        self.reset()

    def estimate(self, R: ArrayLike, noise_var: float | None = None, *, seq: int | None = None) -> Estimate:
        """Estimate H, (Nt,) or (Nt, Nr), from R, (L,) or (L, Nr).

        `noise_var` is per complex sample; without it the method estimates it. complex64 and float32
        input gives complex64 output, and all other input complex128. `seq` is the burst's number, which
        picks its pilots from a cycle; by default it follows the last burst's, from 0.
        """
        received = _as_complex("R", R)
        if not 1 <= received.ndim <= 2 or len(received) != self.pilot_length or not received.size:
            length = self.pilot_length
            raise InputError(f"R must be ({length},) or ({length}, Nr) to fit S, not {received.shape}")
        burst = np.ascontiguousarray(received.T).reshape(1, -1, self.pilot_length)
        _require_finite("R", burst, received)
        result = self._solve_numbered(burst, _checked_noise(noise_var), None if seq is None else [seq])
        return Estimate(
            result.channel[0, 0] if received.ndim == 1 else result.channel[0].swapaxes(0, 1),
            result.iterations.item(),
            result.converged.item(),
            result.noise_var.item(),
            None if result.predicted_nmse is None else result.predicted_nmse.item(),
            result.details[0] if result.details else {},
        )

    def estimate_bursts(
        self, bursts: ArrayLike, noise_var: float | None = None, *, seq: Sequence[int] | None = None
    ) -> BurstEstimates:
        """Estimate bursts (bursts, Nr, L), each the transpose of an R, in order. `seq` numbers each."""
        received = np.ascontiguousarray(_as_complex("bursts", bursts))
        if received.ndim != 3 or received.shape[2] != self.pilot_length or not received.size:
            raise InputError(
                f"bursts must be (bursts, Nr, {self.pilot_length}) to fit S, not {received.shape}"
            )
        _require_finite("the received data", received, received)
        return self._solve_numbered(received, _checked_noise(noise_var), seq)

    def _estimate_stream(
        self, bursts: np.ndarray, noise_var: float | None, seq: Sequence[int] | None
    ) -> BurstEstimates:
        """`estimate_bursts`, which an outside method may have replaced with one that knows no `seq`."""
        if type(self).estimate_bursts is ChannelEstimator.estimate_bursts:
            return self.estimate_bursts(bursts, noise_var, seq=seq)
        if self.S.ndim == 3:
            return self._checked_if_outside(self.estimate_bursts(bursts, noise_var, seq=seq), bursts)
        return self._checked_if_outside(self.estimate_bursts(bursts, noise_var), bursts)

    def _checked_if_outside(self, result: BurstEstimates, bursts: np.ndarray) -> BurstEstimates:
        if not is_outside(type(self)):
            return result
        shape = (*bursts.shape[:2], *self._channel_shape)
        return checked_result(self._method or type(self).__name__, result, shape)

    def _solve_numbered(
        self, bursts: np.ndarray, noise_var: float | None, seq: Sequence[int] | None
    ) -> BurstEstimates:
        self._given_seq = seq
        result = self._checked_if_outside(self.solve(bursts, noise_var), bursts)
        if self._ambiguous_share and result.predicted_nmse is not None:
            result.predicted_nmse = with_ambiguous_share(result.predicted_nmse, self._ambiguous_share)
        return result

    def _take_seq(self, count: int) -> Sequence[int]:
        """The numbers of the bursts that `solve` was given. By default they follow the last burst's."""
        seq, self._given_seq = self._given_seq, None
        if seq is None:
            seq = range(self._next_seq, self._next_seq + count)
        elif np.shape(seq) != (count,) or not all(isinstance(each, Integral) for each in seq):
            raise InputError(f"seq must hold a whole number for each of the {count} bursts")
        self._next_seq = int(seq[-1]) + 1
        return seq

    def _allow_for_ambiguity(self, array: AntennaArray) -> Ambiguity:
        """Make the predictions allow for what these pilots miss or confuse, and say what that is."""
        if self._band and not array.has_geometry:  # no method on subcarriers then assumes sparse beams
            return Ambiguity()
        ambiguity = find_ambiguity(self.S.reshape(-1, self.pilot_length, self.antennas)[0], array)
        self._ambiguous_share = ambiguity.share
        return ambiguity

    def _use_antenna_domain(self) -> bool:
        """Ask it to take and give the antenna domain, which saves transforming a band. Says if it will."""
        return False


def _as_complex(name: str, value: ArrayLike) -> np.ndarray:
    array = numeric_array(name, value)
    if array.dtype is _SINGLE or array.dtype is _DOUBLE:
        return array
    return array.astype(_SINGLE if array.dtype.char in "efF" else _DOUBLE)


def _require_finite(name: str, contiguous: np.ndarray, original: np.ndarray) -> None:
    # One BLAS call is the cheapest test. It also fails on overflow, so the exact test has the last word.
    if not cmath.isfinite(np.vdot(contiguous, contiguous)):
        finite_array(name, original)


def _checked_noise(noise_var: float | None) -> float | None:
    return None if noise_var is None else finite_number("noise_var", noise_var, 0)
