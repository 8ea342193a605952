"""What each port of an OFDM transmitter sends."""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np

from streamblocks._checks import positive_number, whole_number
from streamblocks.block import Source
from streamblocks.blocks.air.modulator import checked_gain
from streamblocks.errors import InputError
from streamblocks.frame import Frame
from streamblocks.phy.ofdm import OfdmSignal, parse_signal
from streamblocks.phy.ofdm.standards.carrier import NrSignal
from streamblocks.phy.ofdm.standards.lte_crs import AnyLteCell
from streamblocks.port import Port

_FRAME_VALUES = 2**19


class OfdmSource(Source):
    """x = [prefix, IFFT(grid[:, l])] for each symbol l: one row a port, silent but for the pilots.

    It begins at the grid's start, and the IFFT is unitary. A stream tag "burst" on each burst's first sample
    holds the burst's length. An NR signal's `carrier` is sent as an rx_freq tag.

    out: iq (ports, any), complex64

    signal: an OfdmSignal, or the text that names a standard one
    count:  bursts to send; None for no end
    rate:   bursts per second; None for as fast as they are taken
    gain:   multiplies every sample

    Example: OfdmSource("nr-csirs:prbs=24,row=18", count=100)
    """

    outputs: tuple[Port, ...] = (Port("out", "iq", (None, None)),)
    live = ()

    def __init__(
        self,
        signal: OfdmSignal | AnyLteCell | str,
        *,
        count: int | None = None,
        rate: float | None = None,
        gain: float = 1.0,
    ) -> None:
        signal = parse_signal(signal) if isinstance(signal, str) else signal
        if isinstance(signal, AnyLteCell):
            raise InputError("lte-crs can be sent only with a cell's identity: add cell=N")
        largest = max(float(np.abs(pilots.values).max()) for pilots in signal.grid.pilots.values())
        self._signal, self._gain = signal, checked_gain(gain, largest * signal.band / signal.fft_size**0.5)
        self._count = None if count is None else whole_number("count", count)
        longest = signal.ports * (signal.fft_size + max(signal.prefixes))
        self._frame_symbols = min(max(_FRAME_VALUES // longest, 1), signal.burst_symbols)
        if rate is not None:
            frames_a_burst = signal.period / len(signal.burst_starts) / self._frame_symbols
            self.rate = positive_number("rate", rate) * frames_a_burst
        self.outputs = (Port("out", "iq", (signal.ports, None)),)

    def generate(self) -> Iterator[Frame]:
        signal, burst = self._signal, 0
        end = None if self._count is None else signal.first_symbol(self._count - 1) + signal.burst_symbols
        for seq, start in enumerate(itertools.count(0, self._frame_symbols)):
            stop = start + self._frame_symbols if end is None else min(start + self._frame_symbols, end)
            if stop <= start:
                return
            stream: list[dict[str, Any]] = []
            if not seq and signal.sample_rate:
                stream.append({"offset": 0, "key": "rx_rate", "value": signal.sample_rate})
            if not seq and isinstance(signal, NrSignal) and signal.carrier:
                stream.append({"offset": 0, "key": "rx_freq", "value": float(signal.carrier)})
            if (first := signal.first_symbol(burst)) < stop:
                offset, after = signal.start_of([first, first + signal.burst_symbols]).tolist()
                stream.append({"offset": offset, "key": "burst", "value": after - offset})
                burst += 1
            tags = {"first_sample": int(signal.start_of(start))} | ({"stream": stream} if stream else {})
            yield Frame("iq", seq, signal.samples(start, stop) * self._gain, tags=tags)

    def setting(self) -> str:
        return str(self._signal)
