"""Finds the part of the cyclic prefixes that is free of inter-symbol interference (ISI).

There x[n] equals x[n + N] but for noise, so their normalised correlation, averaged over bursts, is highest.
The carrier offset is measured on that part alone. A narrow band's delay profile is too coarse to show it.
"""

import cmath
import math

import numpy as np

from streamblocks.phy.ofdm.receiver.carrier_tracking import Correlation
from streamblocks.phy.ofdm.receiver.sample_buffer import SampleBuffer
from streamblocks.phy.receiver.samples import power

_FORGETTING = 0.8  # of the sums, from one burst to the next
_TOLERANCE = 1.5  # times the least mismatch, up to which a sample counts as free


class IsiFreePrefix:
    def __init__(self, prefix: int, fft_size: int) -> None:
        self._prefix, self._size = prefix, fft_size
        self._box = np.ones(math.ceil(prefix / 4))
        self.forget()

    def forget(self) -> None:
        self._products, self._powers = np.zeros(self._prefix, complex), np.zeros(self._prefix)
        self._isi_free = np.zeros(0, int)

    def read(
        self, buffer: SampleBuffer, antennas: np.ndarray, bodies: np.ndarray, learn: bool
    ) -> Correlation:
        """Those that end at `bodies`, against their symbols' ends. What it may `learn` counts later."""
        starts = np.rint(bodies).astype(np.int64) - self._prefix
        both = buffer.windows(np.concatenate([starts, starts + self._size]), self._prefix).take(
            antennas, axis=0
        )
        known = self._isi_free
        if learn or not len(known):
            self._learn(both[:, : len(starts)].astype(complex), both[:, len(starts) :].astype(complex))
        both = both.take(known if len(known) else self._isi_free, axis=2)
        return Correlation.of(both[:, : len(starts)], both[:, len(starts) :], 1)

    def _learn(self, prefixes: np.ndarray, ends: np.ndarray) -> None:
        products = (prefixes.conj() * ends).sum(axis=(0, 1))
        turn = cmath.rect(1, cmath.phase(np.vdot(self._products, products)))  # as the carrier has drifted
        self._products = _FORGETTING * turn * self._products + products
        self._powers = _FORGETTING * self._powers + (power(prefixes) + power(ends)).sum(axis=(0, 1)) / 2
        alike, all_of_it = (np.convolve(each, self._box, "valid") for each in (self._products, self._powers))
        mismatch = 1 - np.abs(alike) / (all_of_it + 1e-300)
        self._isi_free = np.flatnonzero(
            np.convolve(mismatch <= _TOLERANCE * mismatch.min() + 1e-9, self._box)
        )
