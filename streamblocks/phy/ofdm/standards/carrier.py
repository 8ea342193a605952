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
        subframe = self.frame_slots // 10
        slots = math.lcm(slots, self.period, subframe if self.carrier else max(subframe // 2, 1))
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
        if self.carrier:
            # Clause 5.4: the carrier's phase is zero after each prefix, with time counted from the subframe.
            bodies = np.cumsum(np.add(2 * prefixes, size)) - size
            turns = np.exp(-2j * np.pi * (self.carrier * bodies / (size * spacing) % 1)).astype(np.complex64)
            pilots = {
                symbol: each._replace(values=each.values * turns[symbol % len(turns)])
                for symbol, each in pilots.items()
            }
        grid = Grid(len(next(iter(pilots.values())).values), slots * SLOT, subcarriers, pilots)
        return OfdmSignal(grid, size, prefixes, burst_symbols, sample_rate=size * spacing, name=name)
