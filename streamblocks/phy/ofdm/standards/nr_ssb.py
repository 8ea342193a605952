"""The known parts of NR's SS/PBCH blocks: the PSS, the SSS and the PBCH DM-RS of TS 38.211 clause 7.4.3."""

import numpy as np

from streamblocks._checks import whole_number
from streamblocks.phy.ofdm.grid import SymbolPilots
from streamblocks.phy.ofdm.signal import OfdmSignal
from streamblocks.phy.ofdm.standards.carrier import BLOCK, SLOT, UNSTATED, NrCarrier, one_of
from streamblocks.phy.ofdm.standards.gold import gold_symbols
from streamblocks.phy.ofdm.standards.sync_signals import nr_sync

SYMBOLS, SUBCARRIERS, INDICES = 4, 240, 8
SPACINGS = (30, 15)  # in kHz
HALF_FRAME = 5e-3  # seconds; a beam's period is a multiple of it

_SYNC = slice(56, 183)  # the subcarriers of the PSS and the SSS
_NO_PBCH = slice(48, 192)  # in the symbol of the SSS


def block_grids(cell: int, pss_db: int = 0) -> np.ndarray:
    """(INDICES, SYMBOLS, SUBCARRIERS): a block for each sequence of the DM-RS."""
    has_dmrs = np.zeros((SYMBOLS, SUBCARRIERS), bool)
    has_dmrs[1:, cell % 4 :: 4] = True
    has_dmrs[2, _NO_PBCH] = False
    number, sync = np.arange(1, INDICES + 1), nr_sync(SPACINGS[0])
    seeds = 2**11 * number * (cell // 4 + 1) + 2**6 * number + cell % 4
    grids = np.zeros((INDICES, SYMBOLS, SUBCARRIERS), np.complex64)
    grids[:, has_dmrs] = gold_symbols(seeds, int(has_dmrs.sum()))
    grids[:, 0, _SYNC] = sync.pss[cell % 3] * 10 ** (pss_db / 20)
    grids[:, 2, _SYNC] = sync.sss[cell % 3, 0, cell // 3]
    return grids


def most_beams(scs: int, frequency: float | None) -> int:
    """L_max of TS 38.213 clause 4.1. Where it is 4, the top bit of the DM-RS's index is the half frame."""
    if not frequency or frequency > 3e9:
        return INDICES
    is_unpaired = scs == 30 and frequency > 1.88e9 and not 2.11e9 <= frequency <= 2.2e9  # n66 is paired
    return INDICES if is_unpaired else INDICES // 2


def raster_near(frequency: float, reach: float) -> list[float]:
    """The synchronisation raster (TS 38.104 table 5.4.3.1-1) within `reach` Hz."""
    if frequency < 3e9:
        points = [1.2e6 * (frequency // 1.2e6 + n) + 50e3 * m for n in (0, 1) for m in (1, 3, 5)]
    else:
        points = [3e9 + 1.44e6 * round((frequency - 3e9) / 1.44e6)]
    return [point for point in points if abs(point - frequency) <= reach]


def nr_ssb(
    *,
    cell: int,
    scs: int = 30,
    beams: int = 4,
    period: int = 20,
    pss_db: int = 0,
    carrier: float = UNSTATED,
    sample_rate: float | None = None,
    burst_symbols: int | None = None,
) -> OfdmSignal:
    """The first `beams` blocks of case A or C (TS 38.213 clause 4.1), every `period` ms, on one port.

    They lie at the centre frequency. A burst is the half slot that holds a block.
    """
    scs = one_of("scs, in kHz,", scs, SPACINGS)
    slots = one_of("period, in ms,", period, (5, 10, 20, 40, 80, 160)) * scs // 15
    layout = NrCarrier(SUBCARRIERS // BLOCK, scs, slots, 0, carrier)
    grids = block_grids(whole_number("cell", cell, 0, 1007), one_of("pss_db", pss_db, (0, 3)))
    most = most_beams(scs, carrier)
    pilots = {}
    for half_frame in range(2 if period == 5 else 1):
        for beam in range(whole_number("beams", beams, high=most)):
            first = SLOT * (half_frame * slots + beam // 2) + (2, 8)[beam % 2]
            for symbol, row in enumerate(grids[(beam + most * half_frame) % INDICES], first):
                pilots[symbol] = SymbolPilots.of(row[np.newaxis])
    burst_symbols = SLOT // 2 if burst_symbols is None else burst_symbols
    name = f"NR cell {cell}"
    return layout.signal(name, pilots, max(slots, layout.frame_slots), burst_symbols, sample_rate)
