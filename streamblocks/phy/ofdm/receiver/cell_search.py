"""LTE cell search on the reference signal alone: the cell's identity, the slot and the whole carrier offset.

It is the differential correlation of `grid_search`, against all 504 cells and 20 slots, so it needs no
synchronisation signals. It uses the first symbol of each slot, in the middle of the band. There ports 0 and 1
send the same sequence, half a comb apart.
"""

import math
from collections.abc import Iterator

import numpy as np

from streamblocks.phy.ofdm.receiver.bursts import Patterns
from streamblocks.phy.ofdm.receiver.grid_search import GridSearch
from streamblocks.phy.ofdm.receiver.plan import ReceiverPlan
from streamblocks.phy.ofdm.receiver.prefix_search import PrefixStart, possible_starts, symbol_spectra
from streamblocks.phy.ofdm.receiver.tracker import Hypothesis
from streamblocks.phy.ofdm.standards.lte_crs import CELLS, COMB, SLOTS, AnyLteCell
from streamblocks.phy.receiver.samples import power

MAX_OFFSET = 10  # subcarriers either way

_BLOCKS = 32  # resource blocks that are looked at
_THOROUGH = 10  # times the slots of a quick look, for a weak cell
_QUICK_LOOKS = 8  # for each thorough one
_RUNNER_UP = 0.5  # of the best score; with both ports received, the next offset has a quarter
_MIN_SIGNIFICANCE = 17.0  # over the mean score; one look at noise in a hundred has such a peak
_EMPTY_COMB = 0.3  # of the mean score: the floor under an empty comb's, which would else raise its noise


class CellSearch:
    """`plan` is that of some cell, which has the same timing as any other."""

    def __init__(self, cells: AnyLteCell, plan: ReceiverPlan, patterns: Patterns) -> None:
        self._cells, self._signal, self._patterns = cells, plan.signal, patterns
        self._blocks = min(_BLOCKS, cells.prbs)
        self._in_slot = plan.signal.grid.symbols // SLOTS
        self._templates: np.ndarray | None = None
        self._looks = 0
        self.cell_of: dict[str, int] = {}
        """By the name of each signal that has been proposed."""

    def prepare(self) -> np.ndarray:
        """The conjugate products (shifts of the comb, cells with that shift and slots, pairs of pilots)."""
        if self._templates is None:
            cells = np.arange(CELLS).reshape(-1, COMB).T[..., np.newaxis]
            pilots = self._cells.sequence(cells, np.arange(SLOTS), 0, self._blocks)
            self._templates = (pilots[..., :-1] * pilots[..., 1:].conj()).reshape(
                COMB, -1, 2 * self._blocks - 1
            )
        return self._templates

    def hypotheses(self, samples: np.ndarray) -> Iterator[Hypothesis]:
        """The likeliest first, with times that count from the start of `samples`."""
        starts = possible_starts(samples, self._signal)
        if len(self._signal.prefixes) == 1:  # equal prefixes do not show where a slot begins
            later = self._signal.start_of(np.arange(self._in_slot)).tolist()
            starts = [start._replace(time=start.time + each) for start in starts for each in later]
        quick = math.ceil(_BLOCKS / self._blocks)
        efforts = (quick,) if self._looks % _QUICK_LOOKS else (quick, _THOROUGH * quick)
        self._looks += bool(starts)
        for slots in efforts:
            for start in starts:
                yield from self._best(samples, start, slots)

    def _best(self, samples: np.ndarray, start: PrefixStart, most_slots: int) -> Iterator[Hypothesis]:
        signal, length = self._signal, int(self._signal.start_of(self._in_slot))
        slots = np.arange((samples.shape[1] - start.time) // length)[-most_slots:]
        if not len(slots):
            return
        symbols = symbol_spectra(samples, signal, start, slots * self._in_slot)
        lowest = len(signal.frequencies) // 2 - COMB * self._blocks
        combs = signal.frequencies[lowest:][: 2 * COMB * self._blocks].reshape(-1, COMB).T
        wholes = np.arange(-MAX_OFFSET, MAX_OFFSET + 1)
        pilots = symbols.take(combs[..., np.newaxis] + wholes, axis=2, mode="wrap")
        products = (pilots[..., 1:, :] * pilots[..., :-1, :].conj()).sum(axis=0)
        if self._cells.ports > 1:
            products = products + np.roll(products, COMB // 2, axis=1)
        total = np.zeros((COMB, CELLS // COMB, SLOTS, len(wholes)), np.complex64)
        for slot, each in zip(slots.tolist(), products, strict=True):
            total += np.roll((self.prepare() @ each).reshape(total.shape), -slot, axis=2)
        scores = power(total)
        # Some combs may hold data and others nothing, so each is measured against its own mean.
        means = scores.mean(axis=(1, 2), keepdims=True)
        scores /= np.maximum(means, _EMPTY_COMB * means.mean() + 1e-35)
        shift, row, slot, column = map(int, np.unravel_index(scores.argmax(), scores.shape))
        by_offset = np.sort(scores[shift, row, slot])
        if by_offset[-1] < _MIN_SIGNIFICANCE:
            return
        plan = ReceiverPlan(self._cells.signal(cell := row * COMB + shift), self._patterns)
        self.cell_of[plan.signal.name] = cell
        if by_offset[-2] > _RUNNER_UP * by_offset[-1]:
            # A port received alone looks here like the other, half a comb away. Later symbols differ.
            yield from GridSearch(plan).hypotheses(samples)
        else:
            offset = start.offset._replace(value=start.offset.value + int(wholes[column]))
            yield Hypothesis(plan, slot * length, start.time, offset)
