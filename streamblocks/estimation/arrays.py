"""Channels from arrays of received bursts, with no flowgraph."""

from __future__ import annotations

import time
from collections.abc import Iterator
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from streamblocks._checks import finite_array
from streamblocks.errors import InputError
from streamblocks.estimation.responses import Measured, measured_part
from streamblocks.estimation.stream import StreamEstimator
from streamblocks.estimators import BurstEstimates
from streamblocks.estimators.registry import MethodSpec
from streamblocks.formats.paths import PathLike
from streamblocks.phy import AntennaArray, Pilots, channel_to_antennas, received_to_beamspace
from streamblocks.phy.antennas import ArraySpec
from streamblocks.phy.beamspace import on_each_subcarrier
from streamblocks.phy.subcarriers import checked_band

_VECTORS_AT_ONCE = 256
_WIDEBAND_ENTRIES_AT_ONCE = 2**20


def estimate(
    pilots: Pilots | ArrayLike,
    received: ArrayLike,
    method: MethodSpec = "auto",
    rx_array: ArraySpec = None,
    *,
    sparsity: int | None = None,
    noise_var: float | None = None,
    save_array: PathLike | None = None,
    **options: Any,
) -> BurstEstimates:
    """H from received = H P + W, all in the antenna domain. The bursts are taken in order, as a stream.

    pilots:     a `Pilots`, or a matrix P (Nt, L) sent by a linear array. Of a cycle, burst k has P[k % cycle]
    received:   (L,), (bursts, L) or (bursts, Nr, L); or one burst (Nr, L), if `rx_array` has Nr antennas
    method:     NAME or NAME:key=value,...; or your own `ChannelEstimator` class or function f(S, R), which
                works in beamspace
    rx_array:   the receive array, an `AntennaArray` or its spec; linear by default
    sparsity:   complex beams in each receive beam of a channel; None picks from the data
    noise_var:  of each complex sample; None estimates it
    save_array: an .npz or .mat file for the transmit array with the gains that `auto` has learned
    options:    passed to the method, such as memory=False

    The result's `channel` is shaped like `received` with Nt last, or Nt and then the band if the pilots
    have subcarriers. Its other fields have one entry a burst. Subcarriers that hold zero or one constant
    in every burst are left out, with a warning.
    """
    received = finite_array("received", received)
    measured = measured_part(pilots if isinstance(pilots, Pilots) else Pilots(pilots), received)
    stream = StreamEstimator(measured.pilots, method, sparsity, noise_var, save_array, options)
    job = ArrayJob(stream, received, rx_array, measured)
    parts = list(job)
    stream.finish()

    def joined(field: str) -> Any:
        values = [getattr(part, field) for part in parts]
        if any(value is None for value in values):
            return None
        if len(values) == 1:
            return values[0]
        return list(chain(*values)) if field == "details" else np.concatenate(values)

    others = map(joined, ("iterations", "converged", "noise_var", "predicted_nmse", "details"))
    return BurstEstimates(joined("channel").reshape(job.shape), *others)


class ArrayJob:
    """Iterating gives antenna-domain estimates a piece at a time, so `received` may be larger than memory.

    shape, dtype: of all the channels
    seconds:      spent in the method so far
    """

    def __init__(
        self,
        stream: StreamEstimator,
        received: np.ndarray,
        rx_array: ArraySpec,
        measured: Measured | None = None,
    ) -> None:
        measured = measured or Measured(stream.pilots, slice(None), [])
        self._kept = measured.kept
        length = stream.pilots.length if isinstance(self._kept, slice) else len(self._kept)
        for note in measured.notes:
            stream.warn(note)
        if not 1 <= received.ndim <= 3 or received.shape[-1] != length or not received.size:
            raise InputError(
                f"received must be ({length},), (bursts, {length}) or (bursts, Nr, {length}) to fit the "
                f"pilots, not {received.shape}"
            )
        self._stream, self._rx_array = stream, None if rx_array is None else AntennaArray.parse(rx_array)
        if received.ndim == 3:
            self._bursts = received
        elif received.ndim == 2 and self._rx_array and len(received) == self._rx_array.antennas:
            self._bursts = received[np.newaxis]
        else:
            self._bursts = np.atleast_2d(received)[:, np.newaxis]
        if self._rx_array:
            counted_in = f"the received bursts {received.shape}"
            self._rx_array = self._rx_array.sized(self._bursts.shape[1], counted_in)
        self._step = max(1, _VECTORS_AT_ONCE // self._bursts.shape[1])
        if band := stream.pilots.band:
            links = self._bursts.shape[1] * stream.pilots.antennas
            self._step = max(1, _WIDEBAND_ENTRIES_AT_ONCE // (links * checked_band(band, links)))
        stream.receive_with(self._rx_array)
        self._in_antennas = stream.estimator._use_antenna_domain()
        self.shape = (*received.shape[:-1], *stream.pilots.channel_shape)
        self.dtype = np.dtype(np.complex64 if received.dtype.char in "efF" else np.complex128)
        self.seconds = 0.0

    def __len__(self) -> int:
        return -(-len(self._bursts) // self._step)

    def __iter__(self) -> Iterator[BurstEstimates]:
        for first in range(0, len(self._bursts), self._step):
            piece = self._bursts[first : first + self._step][..., self._kept].astype(self.dtype)
            received = piece if self._in_antennas else received_to_beamspace(piece, self._rx_array)
            started = time.perf_counter()
            result = self._stream.solve(received, range(first, first + len(piece)))
            self.seconds += time.perf_counter() - started
            ends = self._stream.pilots.array, self._rx_array
            if self._stream.pilots.band is None:
                result.channel = channel_to_antennas(result.channel, *ends)
            elif not self._in_antennas:
                result.channel = on_each_subcarrier(channel_to_antennas, result.channel, *ends)
            yield result
