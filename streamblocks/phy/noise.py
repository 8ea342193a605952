"""Additive white Gaussian noise, CN(0, variance) on each complex sample. SNR is |signal|^2 / E|noise|^2."""

import math
from itertools import groupby

import numpy as np
from numpy.typing import DTypeLike

from streamblocks.phy.metrics import SINGLE_SAFE, energy


def complex_normal(
    rng: np.random.Generator, shape: tuple[int, ...], dtype: DTypeLike = np.complex128
) -> np.ndarray:
    """Independent CN(0, 1) samples."""
    parts = rng.standard_normal((*shape, 2), dtype=np.empty(0, dtype).real.dtype)
    parts *= 0.5**0.5
    return parts.view(dtype)[..., 0]


def noise_var_for_snr(signal: np.ndarray, snr_db: float) -> np.ndarray:
    """The variance (bursts,) at which each burst of `signal` (bursts, ...) has |signal|^2 / E|W|^2 = SNR."""
    samples = max(signal.size // max(len(signal), 1), 1)
    return energy(signal) * (10 ** (-snr_db / 10) / samples)


def noise_deviation(burst: np.ndarray, snr_db: float) -> float:
    """The square root of that variance, for one burst."""
    power = complex(np.vdot(burst, burst)).real if burst.dtype.char in "FD" else 0.0
    if not SINGLE_SAFE[0] < power < SINGLE_SAFE[1]:
        power = energy(burst.reshape(1, -1)).item()
    return (power / (burst.size or 1)) ** 0.5 * 10 ** (-snr_db / 20)


def add_noise(rng: np.random.Generator, signal: np.ndarray, snr_db: float) -> np.ndarray:
    """`signal` (bursts, ...) plus noise at `snr_db` for each burst."""
    deviation = np.sqrt(noise_var_for_snr(signal, snr_db)).reshape(-1, *[1] * (signal.ndim - 1))
    noise = complex_normal(rng, signal.shape, np.result_type(signal, np.complex64))
    return signal + deviation.astype(noise.real.dtype) * noise


class NoiseBySeq:
    """CN(0, 1) arrays that depend on the seed and their frame's seq alone.

    Seeding a generator costs as much as many frames' noise, so a run of consecutive seqs shares one.
    """

    _SAMPLES_A_RUN = 2**16  # changing it changes the noise of every seed
    _PARTS = 128  # a run is drawn in so many parts, each of which takes microseconds

    def __init__(self, seed: int | None) -> None:
        self._entropy = np.random.SeedSequence(seed).entropy
        self._key: tuple[object, ...] = ()
        self._run, self._drawn = np.empty(0), 0

    def take(self, seq: list[int], shape: tuple[int, ...], dtype: DTypeLike) -> np.ndarray:
        """(len(seq), *shape); not to be written to."""
        length = self._SAMPLES_A_RUN // (math.prod(shape) or 1) or 1
        number, row = divmod(seq[0], length)
        if (end := row + len(seq)) <= length and seq == list(range(seq[0], seq[0] + len(seq))):
            return self._rows_through(end - 1, number, (length, *shape), dtype)[row:end]
        runs = [
            (number, [each % length for each in run]) for number, run in groupby(seq, lambda n: n // length)
        ]
        return np.concatenate(
            [self._rows_through(max(rows), number, (length, *shape), dtype)[rows] for number, rows in runs]
        )

    def _rows_through(self, row: int, number: int, shape: tuple[int, ...], dtype: DTypeLike) -> np.ndarray:
        """The run with this number. It is drawn in parts, so that no one frame waits for all of it."""
        if self._key != (number, shape, dtype):
            self._key, self._run, self._drawn = (number, shape, dtype), np.empty(shape, dtype), 0
            seed = np.random.SeedSequence(self._entropy, spawn_key=(number % 2**64,))
            self._rng = np.random.Generator(np.random.SFC64(seed))
        if row >= self._drawn:
            part = self._run[self._drawn : row + 1 + len(self._run) // self._PARTS]
            part[...] = complex_normal(self._rng, part.shape, dtype)
            self._drawn += len(part)
        return self._run
