"""Each burst of a grid as pilots P on subcarriers k.

Standards scramble their pilots anew in every symbol. With that phase divided out, most bursts of a grid have
the same P and k, which are called a pattern here, and one estimator serves all of them.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from streamblocks.errors import InputError
from streamblocks.phy.antennas import ArraySpec
from streamblocks.phy.ofdm.grid import SymbolPilots
from streamblocks.phy.ofdm.signal import OfdmSignal
from streamblocks.phy.pilots import Pilots

MAX_PATTERNS = 256  # each needs an estimator

TOLERANCE = 2.0**-12  # pilots that differ by less, as a share of the largest, count as the same
_STRONG_PORT = 0.3  # of a pilot's strongest; a weaker one's phase may be rounding
_REPEAT_LAGS = 3  # the commonest that are used for the carrier offset


class Pattern(NamedTuple):
    """`matrix` P (ports, L) on the rising `subcarriers` k of a band in which an unused DC is counted."""

    matrix: np.ndarray
    subcarriers: np.ndarray


class Patterns:
    """Numbers the different ones."""

    def __init__(self) -> None:
        self.all: list[Pattern] = []
        self._alike: dict[bytes, list[int]] = {}

    def pilots(self, band: int, array: ArraySpec) -> list[Pilots]:
        return [
            Pilots(matrix, array=array, subcarriers=subcarriers, band=band)
            for matrix, subcarriers in self.all
        ]

    def number(self, pattern: Pattern) -> int:
        alike = self._alike.setdefault(pattern.subcarriers.tobytes(), [])
        tolerance = TOLERANCE * np.abs(pattern.matrix).max()
        for number in alike:
            if np.abs(self.all[number].matrix - pattern.matrix).max() < tolerance:
                return number
        if len(self.all) == MAX_PATTERNS:
            raise InputError(f"the grid's bursts have more than {MAX_PATTERNS} different sets of pilots")
        alike.append(len(self.all))
        self.all.append(pattern)
        return alike[-1]


@dataclass(frozen=True, eq=False)
class PilotLayout:
    """A pattern, and for each of its pilots the `row`: which of the burst's `symbols` with pilots has it.

    `sends_twice` says that some symbols are sent again just as they were, scrambling and all.
    """

    number: int
    pattern: Pattern
    row: np.ndarray
    symbols: np.ndarray
    sends_twice: bool

    def by_symbol(self) -> Iterator[np.ndarray]:
        """The indices of each symbol's pilots."""
        return (np.flatnonzero(self.row == row) for row in range(len(self.symbols)))

    @cached_property
    def repeats(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """Indices of pilots that are sent again, and of their repeats: a set for each of a few time lags."""
        matrix, subcarriers = self.pattern
        same = np.abs(np.diff(matrix)).max(axis=0, initial=0) < TOLERANCE * np.abs(matrix).max()
        earlier = np.flatnonzero(same & (np.diff(subcarriers) == 0))
        lags = np.diff(self.symbols[self.row])[earlier]
        found, counts = np.unique(lags, return_counts=True)
        commonest = np.sort(found[np.argsort(-counts, kind="stable")[:_REPEAT_LAGS]])
        return [(earlier[lags == lag], earlier[lags == lag] + 1) for lag in commonest]


class ScheduledBurst(NamedTuple):
    """`unscrambling` (L,) multiplies what was received, so that it fits the shape's pattern.

    The burst lies between the samples `edges` of a period, and its symbols' prefixes end at `bodies`.
    """

    shape: PilotLayout
    unscrambling: np.ndarray
    edges: list[int]
    bodies: np.ndarray


def bursts_of(signal: OfdmSignal, patterns: Patterns) -> list[ScheduledBurst]:
    """Those of one period."""
    shapes: dict[tuple[int, bytes, bytes], PilotLayout] = {}
    bursts = []
    cuts = np.searchsorted(signal.pilot_symbols, signal.burst_starts[1:])
    for first, symbols in zip(signal.burst_starts, np.split(signal.pilot_symbols, cuts), strict=True):
        each = [signal.grid.pilots[symbol % signal.grid.symbols] for symbol in symbols.tolist()]
        values = np.hstack([pilots.values for pilots in each]).astype(np.complex128)
        if not (sent := values.any(axis=1)).all():
            raise InputError(
                f"port {sent.argmin()} has no pilots in the burst of symbols {first} to "
                f"{first + signal.burst_symbols - 1}: a burst needs more symbols"
            )
        row = np.repeat(np.arange(len(each)), [len(pilots.subcarriers) for pilots in each])
        subcarriers = (
            signal.frequencies[np.hstack([pilots.subcarriers for pilots in each])] - signal.frequencies[0]
        )
        unscrambling = _unscrambling(values)
        matrix = values * unscrambling
        order = np.lexsort((signatures(matrix), subcarriers))
        number = patterns.number(Pattern(matrix[:, order], subcarriers[order]))
        sends_twice = len({pilots.values.tobytes() for pilots in each}) < len(each)
        sends_twice |= any(map(_differ_by_a_factor, each, each[1:]))  # as NR's symbol phases make them
        shape = PilotLayout(number, patterns.all[number], row[order], symbols - first, sends_twice)
        shape = shapes.setdefault((number, shape.row.tobytes(), shape.symbols.tobytes()), shape)
        edges = signal.start_of([first, first + signal.burst_symbols]).tolist()
        bodies = signal.start_of(symbols + 1) - signal.fft_size
        bursts.append(ScheduledBurst(shape, unscrambling[order].astype(np.complex64), edges, bodies))
    return bursts


def _differ_by_a_factor(one: SymbolPilots, other: SymbolPilots) -> bool:
    if one.values.shape != other.values.shape:
        return False
    a, b = one.values.astype(complex), other.values.astype(complex)
    return bool(abs(np.vdot(a, b)) > (1 - TOLERANCE) * np.linalg.norm(a) * np.linalg.norm(b))


def _unscrambling(values: np.ndarray) -> np.ndarray:
    """Turns the first strong port of each pilot to a phase of zero. The noise stays white."""
    sizes = np.abs(values)
    leading = values[np.argmax(sizes > _STRONG_PORT * sizes.max(axis=0), axis=0), np.arange(values.shape[1])]
    return leading.conj() / np.abs(leading)


def signatures(matrix: np.ndarray) -> np.ndarray:
    """The same number for equal columns, so that sorting puts them side by side."""
    weights = np.exp(1j * np.arange(1, len(matrix) + 1) ** 2)
    return np.rint((weights @ matrix).real / (TOLERANCE * np.abs(matrix).max()))
