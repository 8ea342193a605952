"""Pilots P, and the compressed-sensing measurement S that they give: Y = H P is R = S H in beamspace."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from streamblocks._checks import finite_array, positive_number, whole_number
from streamblocks.errors import InputError
from streamblocks.phy.antennas import AntennaArray, ArraySpec
from streamblocks.phy.noise import complex_normal
from streamblocks.phy.subcarriers import (
    DelayWindow,
    checked_band,
    checked_subcarriers,
    delay_window,
    spread_evenly,
)

MAX_ENTRIES = 2**26  # of drawn pilots: 1 GiB in double precision
MAX_CYCLE = 1024  # most methods keep tables for each matrix of a cycle
_ROUNDING = 8  # times the precision: what a DFT and its inverse leave in the imaginary part of a real matrix

EVERY_PORT = "every-port"
PILOT_TYPES = (
    "gaussian",
    "complex-gaussian",
    "rademacher",
    "bernoulli",
    "partial-fourier",
    "orthonormal",
    "random-phase",
)


class Pilots:
    """Pilots P (Nt, L), one column a symbol, and their measurement matrix S = P^T conj(U_t) (L, Nt).

    `Pilots(P)` takes your own antenna-domain pilots, as they are or scaled to |P|_F^2 = `power`. The
    named constructors draw S, and by default scale it to unit power a symbol: |P|_F^2 = L.

    array:       the antennas that send them: an `AntennaArray` or its spec, linear by default, with basis U_t
    subcarriers: (L,) or (cycle, L), from 0. Pilot m is then sent on subcarrier k[m], and channels gain a last
                 axis: received[r, m] = sum over n of H[r, n, k[m]] P[n, m]. If any is negative, they count
                 from subcarrier band // 2
    band:        how many equally spaced subcarriers a channel has; by default, up to the highest pilot

    P may be a cycle (cycle, Nt, L), of which burst `seq` uses P[seq % cycle]. S is then (cycle, L, Nt).
    """

    subcarriers: np.ndarray | None = None
    band: int | None = None
    """None for flat channels."""

    def __init__(
        self,
        matrix: ArrayLike,
        power: float | None = None,
        *,
        array: ArraySpec = None,
        subcarriers: ArrayLike | None = None,
        band: int | None = None,
    ) -> None:
        given = _checked("the pilot matrix", matrix)
        self.name = "custom"
        self.array = AntennaArray.parse(array).sized(given.shape[-2])
        self.matrix: np.ndarray = _scaled(given.astype(np.complex128, order="C"), power)
        weights = self.matrix.mT if self.array.gains is None else self.matrix.mT * self.array.gains
        self.measurement: np.ndarray = np.ascontiguousarray(self.array.geometry.conjugate_forward(weights))
        # Pilots saved from a real S come back with rounding in the imaginary part, and real S solves faster.
        precision = np.finfo(given.dtype if given.dtype.kind in "fc" else np.float64).eps
        if np.abs(self.measurement.imag).max() <= _ROUNDING * precision * np.abs(self.measurement.real).max():
            self.measurement = np.ascontiguousarray(self.measurement.real)
        if subcarriers is not None or band is not None:
            self._set_subcarriers(subcarriers, band)

    def _set_subcarriers(self, subcarriers: ArrayLike | None, band: int | None) -> None:
        self.subcarriers, self.band = checked_subcarriers(subcarriers, band, self.length)
        checked_band(self.band, self.antennas)
        if self.subcarriers.ndim == 1:
            return
        hops = whole_number("the cycle of the subcarriers", len(self.subcarriers), high=MAX_CYCLE)
        if self.cycle not in (1, hops):
            raise InputError(f"the pilots are a cycle of {self.cycle}, but their subcarriers one of {hops}")
        self.matrix = np.broadcast_to(self.matrix, (hops, self.antennas, self.length))
        self.measurement = np.broadcast_to(self.measurement, (hops, self.length, self.antennas))

    @property
    def channel_shape(self) -> tuple[int, ...]:
        """Of the channel to one receive antenna: (Nt,) or (Nt, band)."""
        return (self.antennas,) if self.band is None else (self.antennas, self.band)

    @cached_property
    def delay_window(self) -> DelayWindow | None:
        """The delays (start, end) that every burst tells apart, in taps of 1 / bandwidth; None if flat."""
        if self.subcarriers is None or self.band is None:
            return None
        matrices = self.matrix.reshape(self.cycle, self.antennas, self.length)
        bursts = zip(matrices, np.broadcast_to(self.subcarriers, (self.cycle, self.length)), strict=True)
        return min((delay_window(P, k, self.band) for P, k in bursts), key=lambda window: window.width)

    @property
    def antennas(self) -> int:
        return self.matrix.shape[-2]

    @property
    def length(self) -> int:
        return self.matrix.shape[-1]

    @property
    def cycle(self) -> int:
        """How many matrices take turns; 1 for fixed pilots."""
        return len(self.matrix) if self.matrix.ndim == 3 else 1

    @property
    def power(self) -> float:
        """|P|_F^2, over all antennas and symbols; for a cycle, the mean."""
        # Not by BLAS, whose idle threads would spin.
        return float(np.sum(np.abs(self.matrix) ** 2)) / self.cycle

    def _received_through(self, channels: np.ndarray, seq: Sequence[int], matrix: np.ndarray) -> np.ndarray:
        """The noiseless pilots (bursts, Nr, L). `matrix` is P, or S^T for channels in beamspace."""
        P = matrix.reshape(-1, self.antennas, self.length)
        bursts = zip(channels, (number % len(P) for number in seq), strict=True)
        if self.subcarriers is not None:
            k = np.broadcast_to(self.subcarriers, (len(P), self.length))
            return np.array([np.einsum("rnm,nm->rm", H[..., k[at]], P[at]) for H, at in bursts])
        if len(P) > 1:
            return np.array([H.reshape(-1, self.antennas).dot(P[at]) for H, at in bursts])
        return channels.reshape(-1, self.antennas).dot(P[0]).reshape(len(channels), -1, self.length)

    def __repr__(self) -> str:
        cycle = f", cycle {self.cycle}" * (self.cycle > 1)
        band = f", band {self.band}" * (self.band is not None)
        return f"<Pilots: {self.name}, {self.antennas} antennas, length {self.length}{cycle}{band}>"

    @classmethod
    def from_measurement(
        cls, measurement: ArrayLike, power: float | None = None, *, array: ArraySpec = None
    ) -> Pilots:
        """The pilots P = U_t S^T that give this S (L, Nt), or this cycle of them."""
        given = _checked("the measurement matrix", measurement)
        exact = _scaled(given.astype(np.result_type(given, np.float64), order="C"), power)
        array = AntennaArray.parse(array).sized(given.shape[-1])
        weights = array.geometry.conjugate_backward(exact)
        pilots = cls((weights if array.gains is None else weights / array.gains).mT, array=array)
        pilots.measurement = exact
        return pilots

    @classmethod
    def draw(
        cls,
        name: str,
        antennas: int,
        length: int,
        seed: int | None = None,
        power: float | None = None,
        *,
        array: ArraySpec = None,
        cycle: int = 1,
        subcarriers: ArrayLike | None = None,
        band: int | None = None,
    ) -> Pilots:
        """Random pilots of a type in `PILOT_TYPES`. An array's gains do not change what is sent.

        With a `band` and no `subcarriers`, they are spread evenly over it.
        """
        shape = whole_number("the pilot length", length), whole_number("antennas", antennas)
        if length * antennas * whole_number("the pilot cycle", cycle, high=MAX_CYCLE) > MAX_ENTRIES:
            bursts = f" x {cycle} bursts" * (cycle > 1)
            raise InputError(
                f"{antennas} antennas x {length} pilots{bursts} is over the limit of {MAX_ENTRIES} entries"
            )
        array = AntennaArray.parse(array).sized(antennas)
        rng = np.random.default_rng(None if seed is None else whole_number("seed", seed, 0))
        drawn = [_draw_measurement(name, rng, shape) for _ in range(cycle)]
        scaled = [_scaled(S, length if power is None else power) for S in drawn]
        # These two are defined on the antennas, so they are drawn in the basis of a line for any array.
        drawn_for = None if name in ("partial-fourier", "random-phase") else array.with_gains(None)
        pilots = cls.from_measurement(scaled, array=drawn_for)
        if array.gains is not None or (drawn_for is None and array.name != "linear"):
            pilots = cls(pilots.matrix, array=array)
        pilots.name, pilots.array = name, array
        if subcarriers is not None:
            pilots._set_subcarriers(subcarriers, band)
        elif band is not None:
            pilots._set_subcarriers(spread_evenly(length, band), band)
        return pilots

    @classmethod
    def every_port(cls, array: AntennaArray, band: int | None = None) -> Pilots:
        """Each antenna of a sized array sends alone on every subcarrier, as with CSI-RS."""
        antennas, repeats = array.geometry.antennas, band or 1
        whole_number(
            f"{antennas} antennas x the pilots that sound them", antennas**2 * repeats, high=MAX_ENTRIES
        )
        subcarriers = None if band is None else np.arange(band).repeat(antennas)
        pilots = cls(np.tile(np.eye(antennas), repeats), array=array, subcarriers=subcarriers, band=band)
        pilots.name = EVERY_PORT
        return pilots

    @classmethod
    def gaussian(
        cls, antennas: int, length: int, seed: int | None = None, power: float | None = None
    ) -> Pilots:
        """Real Gaussian S: the paper's setting."""
        return cls.draw("gaussian", antennas, length, seed, power)

    @classmethod
    def rademacher(
        cls, antennas: int, length: int, seed: int | None = None, power: float | None = None
    ) -> Pilots:
        """S of +1 and -1."""
        return cls.draw("rademacher", antennas, length, seed, power)

    @classmethod
    def bernoulli(
        cls, antennas: int, length: int, seed: int | None = None, power: float | None = None
    ) -> Pilots:
        """S of 0 and 1: each symbol switches on a random half of the beams."""
        return cls.draw("bernoulli", antennas, length, seed, power)

    @classmethod
    def partial_fourier(
        cls, antennas: int, length: int, seed: int | None = None, power: float | None = None
    ) -> Pilots:
        """S of random rows of the DFT matrix: each symbol leaves from one antenna."""
        return cls.draw("partial-fourier", antennas, length, seed, power)

    @classmethod
    def orthonormal(
        cls, antennas: int, length: int, seed: int | None = None, power: float | None = None
    ) -> Pilots:
        """Real S with orthogonal rows of equal norm, or such columns when L > Nt."""
        return cls.draw("orthonormal", antennas, length, seed, power)


def _draw_measurement(name: str, rng: np.random.Generator, shape: tuple[int, int]) -> np.ndarray:
    length, antennas = shape
    match name:
        case "gaussian":
            return rng.standard_normal(shape)
        case "complex-gaussian":
            return complex_normal(rng, shape)
        case "rademacher":
            return rng.choice([-1.0, 1.0], shape)
        case "bernoulli":
            return rng.choice([0.0, 1.0], shape)
        case "partial-fourier":
            if length > antennas:
                raise InputError(f"partial Fourier pilots have at most {antennas} symbols, not {length}")
            rows = rng.choice(antennas, length, replace=False)
            return np.exp(-2j * np.pi * (np.outer(rows, np.arange(antennas)) % antennas) / antennas)
        case "random-phase":  # every antenna has the same magnitude, as behind phase shifters
            return np.fft.fft(np.exp(2j * np.pi * rng.random(shape)))
        case "orthonormal":
            tall = np.linalg.qr(rng.standard_normal((max(shape), min(shape))))[0]
            return tall if length > antennas else tall.T
    raise InputError(f"unknown pilot type {name!r}; choose from {', '.join(PILOT_TYPES)}")


def _checked(name: str, matrix: ArrayLike) -> np.ndarray:
    array = finite_array(name, matrix)
    if array.ndim not in (2, 3) or not array.size:
        raise InputError(
            f"{name} must have two axes (three for a cycle) and not be empty, but its shape is {array.shape}"
        )
    if not array.any():
        raise InputError(f"{name} is all zero")
    if array.ndim == 2:
        return array
    whole_number(f"the cycle of {name} {array.shape}", len(array), high=MAX_CYCLE)
    if not (sent := array.any(axis=(1, 2))).all():
        raise InputError(f"{name} is all zero at index {sent.argmin()} of its cycle")
    return array if len(array) > 1 else array[0]


def _scaled(matrix: np.ndarray, power: float | None) -> np.ndarray:
    if power is None:
        return matrix
    cycle = len(matrix) if matrix.ndim == 3 else 1
    return matrix * ((cycle * positive_number("power", power)) ** 0.5 / np.linalg.norm(matrix))
