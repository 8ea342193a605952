from __future__ import annotations

import math
import os

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from streamblocks._checks import whole_number
from streamblocks.blocks.model_source import ENTRIES_AT_ONCE, ModelSource
from streamblocks.errors import InputError
from streamblocks.formats.arrays.axes import Layout
from streamblocks.formats.paths import PathLike
from streamblocks.phy.antennas import AntennaArray, ArraySpec
from streamblocks.phy.channels.ends import ANTENNAS, RX_ANTENNAS, given_rx_antennas, sized_array
from streamblocks.phy.channels.models import ChannelModel, Recorded, SalehValenzuela


class ChannelSource(ModelSource):
    """H_s = sum over paths of gain a_r(arrival) a_t(departure)^H: a new Saleh-Valenzuela channel each burst.

    antennas:     Nt; 256 unless `array` or `channels` says otherwise
    paths:        paths, or clusters of paths
    count:        bursts to send. None sends `channels` once, or simulates until the graph stops;
                  0 never ends. Given channels repeat as needed
    seed:         the same seed gives the same channels
    rx_antennas:  Nr, unless `rx_array` has a size
    keep_beams:   zero all but this many beams, as the paper does; None or 0 leaves the channel whole
    subpaths:     rays in each cluster
    spread_deg:   angular deviation of a cluster's rays
    channels:     a file or an array (bursts, [Nr,] Nt) to send instead; these are never truncated
    variable:     the array to take from a file that has several
    antenna_axis: the file's axis of size Nt; by default the last
    rate:         bursts per second; None for as fast as the graph takes them
    dtype:        complex64 or complex128
    array:        the transmit antennas, as an `AntennaArray` or its spec; linear by default. Only given
                  channels can be on an `unknown` one
    rx_array:     the receive antennas, likewise
    band:         subcarriers, which makes the channels (Nr, Nt, band) and never truncated
    delay_spread: the mean of the paths' exponential delays, in taps of 1 / bandwidth; by default 4, or
                  band / 32 if that is less
    subcarrier_axis: the axis of given channels that runs over subcarriers; by default the one of size `band`
    normalise:    scale given channels to the mean power of simulated ones, which is `paths` for each entry

    Example: ChannelSource(antennas=256, paths=3, count=1000, seed=2)
    """

    def __init__(
        self,
        antennas: int | None = None,
        paths: int = 3,
        count: int | None = None,
        seed: int | None = None,
        *,
        rx_antennas: int = RX_ANTENNAS,
        keep_beams: int | None = 16,
        subpaths: int = 1,
        spread_deg: float = 5.0,
        channels: ArrayLike | PathLike | None = None,
        variable: str | None = None,
        antenna_axis: int | None = None,
        rate: float | None = None,
        dtype: DTypeLike = np.complex64,
        array: ArraySpec = None,
        rx_array: ArraySpec = None,
        band: int | None = None,
        delay_spread: float | None = None,
        subcarrier_axis: int | None = None,
        normalise: bool = False,
    ) -> None:
        transmit, receive = AntennaArray.parse(array), AntennaArray.parse(rx_array)
        ends = (
            sized_array(transmit, ANTENNAS if antennas is None else antennas, "antennas"),
            sized_array(receive, rx_antennas, "rx_antennas"),
        )
        model: ChannelModel
        if channels is None:
            model = SalehValenzuela(
                *ends,
                paths,
                subpaths=subpaths,
                spread_deg=spread_deg,
                keep_beams=keep_beams,
                band=band,
                delay_spread=delay_spread,
                dtype=dtype,
            )
            run = ENTRIES_AT_ONCE // (math.prod(model.shape) * subpaths)
        elif delay_spread is not None:
            raise InputError("a delay spread is for simulated channels, not for given ones")
        else:
            self.reads = (channels,) if isinstance(channels, str | os.PathLike) else ()
            has_own_rows = not self.reads and (band, subcarrier_axis) == (None, None)
            layout = Layout(
                variable=variable,
                antennas=antennas,
                antenna_axis=antenna_axis,
                rx_antennas=None if has_own_rows else given_rx_antennas(receive, rx_antennas),
                band=band,
                subcarrier_axis=subcarrier_axis,
                power=whole_number("paths", paths) if normalise else None,
            )
            model = Recorded.load(channels, transmit, receive, layout)
            run = ENTRIES_AT_ONCE // math.prod(model.shape)
            count = len(model.values) if count is None else count
        super().__init__(model, count, seed, rate, dtype, run)

    def _name_file(self, path: PathLike) -> None:
        """The given array was read from here."""
        assert isinstance(self._model, Recorded)
        self.reads, self._model.origin = (path,), os.fspath(path)
