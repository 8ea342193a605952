"""The NR channel-state information reference signal: TS 38.211 clause 7.4.1.5, rows 1 to 18."""

import itertools
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from streamblocks._checks import whole_number
from streamblocks.errors import InputError
from streamblocks.phy.ofdm.grid import SymbolPilots
from streamblocks.phy.ofdm.signal import OfdmSignal
from streamblocks.phy.ofdm.standards.carrier import BLOCK, SLOT, UNSTATED, NrCarrier, one_of
from streamblocks.phy.ofdm.standards.gold import gold_symbols


class _Row(NamedTuple):
    """Groups of ports share `cover` (subcarriers, symbols). They count along frequency first, then time."""

    densities: tuple[float, ...]
    cover: tuple[int, int]
    k_count: int  # how many of k0, k1, ... it takes
    after_l0: tuple[int, ...] = (0,)
    after_l1: tuple[int, ...] = ()
    after_k: tuple[int, ...] = (0,)
    k_step: int = 2


_ONE, _OR_HALF = (1,), (1, 0.5)
_FD2, _CDM4, _CDM8 = (2, 1), (2, 2), (2, 4)

# Table 7.4.1.5.3-1
ROWS = {
    1: _Row((3,), (1, 1), 1, after_k=(0, 4, 8), k_step=1),
    2: _Row(_OR_HALF, (1, 1), 1, k_step=1),
    3: _Row(_OR_HALF, _FD2, 1),
    4: _Row(_ONE, _FD2, 1, after_k=(0, 2), k_step=4),
    5: _Row(_ONE, _FD2, 1, (0, 1)),
    6: _Row(_ONE, _FD2, 4),
    7: _Row(_ONE, _FD2, 2, (0, 1)),
    8: _Row(_ONE, _CDM4, 2),
    9: _Row(_ONE, _FD2, 6),
    10: _Row(_ONE, _CDM4, 3),
    11: _Row(_OR_HALF, _FD2, 4, (0, 1)),
    12: _Row(_OR_HALF, _CDM4, 4),
    13: _Row(_OR_HALF, _FD2, 3, (0, 1), (0, 1)),
    14: _Row(_OR_HALF, _CDM4, 3, (0,), (0,)),
    15: _Row(_OR_HALF, _CDM8, 3),
    16: _Row(_OR_HALF, _FD2, 4, (0, 1), (0, 1)),
    17: _Row(_OR_HALF, _CDM4, 4, (0,), (0,)),
    18: _Row(_OR_HALF, _CDM8, 4),
}

# Tables 7.4.1.5.3-2 to -5: the covers along frequency and along time are the corners of this.
_WALSH = np.array([[1, 1, 1, 1], [1, -1, 1, -1], [1, 1, -1, -1], [1, -1, -1, 1]])


def nr_csirs(
    *,
    prbs: int,
    row: int,
    scs: int = 30,
    density: float | None = None,
    parity: str = "even",
    k: int | Sequence[int] | None = None,
    l0: int = 5,
    l1: int = 9,
    id: int = 0,
    start_prb: int = 0,
    used_prbs: int | None = None,
    period: int = 1,
    offset: int = 0,
    carrier: float = UNSTATED,
    sample_rate: float | None = None,
    burst_symbols: int = SLOT,
) -> OfdmSignal:
    """A burst is a slot. The carrier's lowest resource block is common resource block 0."""
    cell = NrCarrier(prbs, scs, period, offset, carrier)
    table = ROWS[whole_number("row", row, 1, len(ROWS))]
    density = table.densities[0] if density is None else density
    density = one_of(f"the density of row {row}", density, table.densities)
    whole_number("id", id, 0, 1023)
    blocks = _blocks(prbs, start_prb, used_prbs, parity, halved=density < 1)
    groups = list(itertools.product(_symbols(table, l0, l1), _subcarriers(table, row, k)))
    width, duration = table.cover
    covers = np.einsum("tl,fk->tflk", _WALSH[:duration, :duration], _WALSH[:width, :width])
    covers = covers.reshape(-1, duration, width)
    is_one_group = density == 3
    ports = 1 if is_one_group else len(groups) * len(covers)

    slots = cell.common_period(cell.frame_slots)
    pilots: dict[int, SymbolPilots] = {}
    for slot in range(offset, slots, period):
        rows: dict[int, np.ndarray] = defaultdict(lambda: np.zeros((ports, BLOCK * prbs), np.complex64))
        for (group, (first, lowest)), later in itertools.product(enumerate(groups), range(duration)):
            symbol = SLOT * slot + first + later
            in_frame = symbol % (SLOT * cell.frame_slots)
            sequence = gold_symbols(2**10 * (in_frame + 1) * (2 * id + 1) + id, 3 * prbs)
            taken = (blocks * density * width).astype(int) + int(lowest * density // BLOCK)
            port = 0 if is_one_group else group * len(covers)
            for higher in range(width):
                values = np.outer(covers[:, later, higher], sequence[taken + higher])
                rows[symbol][port : port + len(covers), BLOCK * blocks + lowest + higher] = values
        pilots |= {symbol: SymbolPilots.of(values) for symbol, values in rows.items()}
    return cell.signal(f"NR CSI-RS row {row}", pilots, slots, burst_symbols, sample_rate)


def _blocks(prbs: int, start: int, used: int | None, parity: str, halved: bool) -> np.ndarray:
    room = prbs - whole_number("start_prb", start, 0, prbs - 1)
    blocks = start + np.arange(room if used is None else whole_number("used_prbs", used, high=room))
    is_odd = one_of("parity", parity, ("even", "odd")) == "odd"
    if is_odd and not halved:
        raise InputError("parity goes with density=0.5")
    if halved and not len(blocks := blocks[blocks % 2 == is_odd]):
        raise InputError(f"it has no pilots: none of its resource blocks is {parity}")
    return blocks


def _symbols(table: _Row, l0: int, l1: int) -> list[int]:
    """The first of each group."""
    span = table.after_l0[-1] + table.cover[1]
    whole_number("l0", l0, 0, SLOT - span)
    if whole_number("l1", l1, 0, SLOT - 2) in range(l0 - span + 1, l0 + span) and table.after_l1:
        raise InputError(f"the symbols from l0={l0} and from l1={l1} overlap")
    return [l0 + later for later in table.after_l0] + [l1 + later for later in table.after_l1]


def _subcarriers(table: _Row, row: int, given: int | Sequence[int] | None) -> list[int]:
    """The lowest of each group, within a resource block."""
    allowed = range(0, BLOCK - table.after_k[-1] - table.cover[0] + 1, table.k_step)
    listed = (
        allowed[: table.k_count] if given is None else given if isinstance(given, list | tuple) else [given]
    )
    chosen = sorted({one_of(f"each k of row {row}", each, allowed) for each in listed})
    if len(chosen) != table.k_count or len(listed) != table.k_count:
        raise InputError(f"row {row} takes a list k of {table.k_count} different subcarriers, not {given}")
    return [lowest + higher for lowest in chosen for higher in table.after_k]
