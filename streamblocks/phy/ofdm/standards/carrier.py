"""What NR and LTE carriers share: resource blocks, slots, and sample rates that give whole prefixes."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from streamblocks._checks import finite_number, positive_number, whole_number
from streamblocks.errors import InputError
from streamblocks.phy.ofdm.grid import Grid, SymbolPilots
from streamblocks.phy.ofdm.signal import MAX_PERIOD, OfdmSignal

BLOCK = 12  # subcarriers in a resource block
SLOT = 14  # symbols in an NR slot
MAX_NR_BLOCKS = 275

_FFT_STEP = 128
_FULLEST_FFT = 0.85  # the share of an FFT that the usual sample rates fill at most
_RASTERS = ((24_250.08e6, 60e3), (3000e6, 15e3), (0.0, 5e3))  # from which frequency on, and the step


class _Unstated(float):
    """Zero, as a default that can be told from a zero that the user gave."""


UNSTATED = _Unstated()


class SampleRateError(InputError):
    """The prefixes are no whole numbers of samples. `better` is the next higher rate at which they are."""

    better: float
    bandwidth: float


def one_of(name: str, value: Any, choices: Sequence[Any]) -> Any:
    if isinstance(value, bool) or value not in choices:
        *others, last = map(str, choices)
        raise InputError(f"{name} must be {', '.join(others)}{' or ' * bool(others)}{last}, not {value!r}")
    return choices[choices.index(value)]


def same_rate(one: float, other: float) -> bool:
    """But for what the receiver follows as a drift of the clock."""
    return math.isclose(one, other, rel_tol=1e-6)


def fft_size(sample_rate: float | None, spacing: float, band: int) -> int:
    """With no sample rate, the usual power of two."""
    if sample_rate is None:
        return max(_FFT_STEP, 1 << math.ceil(math.log2(band / _FULLEST_FFT)))
    steps = positive_number("the sample rate", sample_rate) / spacing / _FFT_STEP
    if sample_rate < band * spacing:
        raise InputError(
            f"a sample rate of {sample_rate / 1e6:g} MHz is too low for {band // BLOCK} resource blocks, "
            f"which span {band * spacing / 1e6:g} MHz"
        )
    if not same_rate(steps, round(steps)):
        step = _FFT_STEP * spacing
        error = SampleRateError(
            f"the sample rate must be a multiple of {step / 1e6:g} MHz for prefixes of whole samples, "
            f"such as {math.ceil(steps) * step / 1e6:g} MHz, not {sample_rate / 1e6:g} MHz"
        )
        error.better, error.bandwidth = math.ceil(steps) * step, band * spacing
        raise error
    return round(steps) * _FFT_STEP


def normal_prefixes(size: int, spacing: float) -> list[int]:
    """Those of half a millisecond, of which the first is longer."""
    scale, step = round(spacing / 15e3), size // _FFT_STEP
    return [(9 + scale) * step] + [9 * step] * (7 * scale - 1)


class NrSignal(OfdmSignal):
    """`carrier` is the sender's centre frequency in Hz, or None while that is left to the receiver."""

    carrier: float | None = None

    def sent_at(self, carrier: float) -> "NrSignal":
        """With the phase exp(-2j pi carrier t) on each symbol: TS 38.211 clause 5.4.

        t is the time from the start of the subframe to the end of the symbol's prefix.
        """
        assert self.carrier is None and self.sample_rate
        grid = self.grid
        if carrier:
            subframe = np.arange(2 * len(self.prefixes))
            seconds = (self.start_of(subframe) + self.prefix_of(subframe)) / self.sample_rate
            phasors = np.exp(-2j * np.pi * (carrier * seconds % 1)).astype(np.complex64)
            symbols = math.lcm(grid.symbols, len(subframe))
            pilots = {
                symbol: each._replace(values=each.values * phasors[symbol % len(subframe)])
                for first, each in grid.pilots.items()
                for symbol in range(first, symbols, grid.symbols)
            }
            grid = Grid(grid.ports, symbols, grid.subcarriers, pilots)
        layout = self.fft_size, self.prefixes, self.burst_symbols
        signal = NrSignal(grid, *layout, sample_rate=self.sample_rate, name=self.name)
        signal.carrier = carrier
        return signal


def nearest_nr_frequency(frequency: float) -> float:
    """On the global frequency raster, where every carrier's centre lies: TS 38.104 table 5.4.2.1-1."""
    start, step = next(each for each in _RASTERS if frequency >= each[0] or not each[0])
    return start + step * round((frequency - start) / step)


@dataclass
class NrCarrier:
    """A carrier with normal prefixes, on which a signal is sent in slot `offset` of every `period`."""

    prbs: int
    scs: int
    period: int
    offset: int
    carrier: float

    def __post_init__(self) -> None:
        whole_number("prbs", self.prbs, high=MAX_NR_BLOCKS)
        self.scs = one_of("scs, in kHz,", self.scs, (15, 30, 60, 120))
        whole_number("offset", self.offset, 0, whole_number("period", self.period) - 1)
        finite_number("carrier", self.carrier, 0, 1e12)

    @property
    def frame_slots(self) -> int:
        return 10 * self.scs // 15

    def common_period(self, slots: int) -> int:
        """The slots after which all repeats, if the signal's values do after these."""
        slots = math.lcm(slots, self.period, max(self.frame_slots // 20, 1))  # prefixes repeat after 0.5 ms
        if slots * SLOT > MAX_PERIOD:
            raise InputError(f"it repeats after {slots} slots, over the limit of {MAX_PERIOD // SLOT}")
        return slots

    def signal(
        self,
        name: str,
        pilots: Mapping[int, SymbolPilots],
        slots: int,
        burst_symbols: int,
        sample_rate: float | None,
    ) -> OfdmSignal:
        spacing, subcarriers = 1e3 * self.scs, BLOCK * self.prbs
        size = fft_size(sample_rate, spacing, subcarriers)
        prefixes = normal_prefixes(size, spacing)
        grid = Grid(len(next(iter(pilots.values())).values), slots * SLOT, subcarriers, pilots)
        plain = NrSignal(grid, size, prefixes, burst_symbols, sample_rate=size * spacing, name=name)
        return plain if isinstance(self.carrier, _Unstated) else plain.sent_at(self.carrier)
