"""The NR sounding reference signal: TS 38.211 clause 6.4.1.4, periodic, on a comb of 2 or 4."""

import math

import numpy as np

from streamblocks._checks import whole_number
from streamblocks.errors import InputError
from streamblocks.phy.ofdm.grid import SymbolPilots
from streamblocks.phy.ofdm.signal import OfdmSignal
from streamblocks.phy.ofdm.standards.carrier import BLOCK, SLOT, UNSTATED, NrCarrier, one_of
from streamblocks.phy.ofdm.standards.gold import gold_bits
from streamblocks.phy.ofdm.standards.low_papr import GROUPS, base_sequence

# Table 6.4.1.4.3-1: m_SRS,b in resource blocks for b from 0 to 3, by C_SRS. N_b is the ratio of neighbours.
BANDWIDTHS = (
    (4, 4, 4, 4), (8, 4, 4, 4), (12, 4, 4, 4), (16, 4, 4, 4),
    (16, 8, 4, 4), (20, 4, 4, 4), (24, 4, 4, 4), (24, 12, 4, 4),
    (28, 4, 4, 4), (32, 16, 8, 4), (36, 12, 4, 4), (40, 20, 4, 4),
    (48, 16, 8, 4), (48, 24, 12, 4), (52, 4, 4, 4), (56, 28, 4, 4),
    (60, 20, 4, 4), (64, 32, 16, 4), (72, 24, 12, 4), (72, 36, 12, 4),
    (76, 4, 4, 4), (80, 40, 20, 4), (88, 44, 4, 4), (96, 32, 16, 4),
    (96, 48, 24, 4), (104, 52, 4, 4), (112, 56, 28, 4), (120, 60, 20, 4),
    (120, 40, 8, 4), (120, 24, 12, 4), (128, 64, 32, 4), (128, 64, 16, 4),
    (128, 16, 8, 4), (132, 44, 4, 4), (136, 68, 4, 4), (144, 72, 36, 4),
    (144, 48, 24, 12), (144, 48, 16, 4), (144, 16, 8, 4), (152, 76, 4, 4),
    (160, 80, 40, 4), (160, 80, 20, 4), (160, 32, 16, 4), (168, 84, 28, 4),
    (176, 88, 44, 4), (184, 92, 4, 4), (192, 96, 48, 4), (192, 96, 24, 4),
    (192, 64, 16, 4), (192, 24, 8, 4), (208, 104, 52, 4), (216, 108, 36, 4),
    (224, 112, 56, 4), (240, 120, 60, 4), (240, 80, 20, 4), (240, 48, 16, 8),
    (240, 24, 12, 4), (256, 128, 64, 4), (256, 128, 32, 4), (256, 16, 8, 4),
    (264, 132, 44, 4), (272, 136, 68, 4), (272, 68, 4, 4), (272, 16, 8, 4),
)  # fmt: skip

_CYCLIC_SHIFTS = {2: 8, 4: 12}  # by comb
_TWO_SEQUENCES = 6 * BLOCK  # the length from which a group has them


def nr_srs(
    *,
    prbs: int,
    scs: int = 30,
    ports: int = 1,
    comb: int = 2,
    comb_offset: int = 0,
    cyclic_shift: int = 0,
    symbols: int = 1,
    start: int | None = None,
    repetition: int = 1,
    id: int = 0,
    hopping: str = "neither",
    c_srs: int | None = None,
    b_srs: int = 0,
    b_hop: int = 0,
    position: int = 0,
    shift: int = 0,
    period: int = 1,
    offset: int = 0,
    carrier: float = UNSTATED,
    sample_rate: float | None = None,
    burst_symbols: int | None = None,
) -> OfdmSignal:
    """A burst is a slot, or with frequency hopping as many slots as it takes to visit every hop."""
    cell = NrCarrier(prbs, scs, period, offset, carrier)
    ports, comb = one_of("ports", ports, (1, 2, 4)), one_of("comb", comb, (2, 4))
    symbols = one_of("symbols", symbols, (1, 2, 4))
    repetition = one_of("repetition", repetition, [each for each in (1, 2, 4) if each <= symbols])
    start = SLOT - symbols if start is None else whole_number("start", start, 0, SLOT - symbols)
    one_of("hopping", hopping, ("neither", "group", "sequence"))
    whole_number("id", id, 0, 1023)
    hops = _Hops(prbs, c_srs, b_srs, b_hop, position, shift)
    length = BLOCK * hops.blocks // comb
    offsets, ramps = _ports(ports, comb, comb_offset, cyclic_shift, length)

    hops_in_slot = symbols // repetition
    occasions = hops.count // math.gcd(hops.count, hops_in_slot)
    slots = cell.common_period(math.lcm(occasions * period, 1 if hopping == "neither" else cell.frame_slots))
    pilots = {}
    for occasion, slot in enumerate(range(offset, slots, period)):
        for index in range(symbols):
            symbol = SLOT * slot + start + index
            sequence = _sequence(id, hopping, symbol % (SLOT * cell.frame_slots), length)
            lowest = BLOCK * hops.first_block(occasion * hops_in_slot + index // repetition)
            row = np.zeros((ports, BLOCK * prbs), np.complex64)
            teeth = lowest + offsets[:, np.newaxis] + comb * np.arange(length)
            np.put_along_axis(row, teeth, ramps * sequence, axis=1)
            pilots[symbol] = SymbolPilots.of(row)
    if burst_symbols is None:
        burst_symbols = SLOT * (occasions * period if occasions > 1 else 1)
    return cell.signal("NR SRS", pilots, slots, burst_symbols, sample_rate)


def _ports(
    ports: int, comb: int, offset: int, cyclic_shift: int, length: int
) -> tuple[np.ndarray, np.ndarray]:
    """Each one's comb offset, and what it multiplies the sequence by."""
    most, port = _CYCLIC_SHIFTS[comb], np.arange(ports)
    shifts = whole_number("cyclic_shift", cyclic_shift, 0, most - 1) + most * port // ports
    on_two_combs = ports == 4 and cyclic_shift >= most // 2
    offsets = (
        whole_number("comb_offset", offset, 0, comb - 1) + on_two_combs * (port % 2) * comb // 2
    ) % comb
    return offsets, np.exp(2j * np.pi * (np.outer(shifts, np.arange(length)) % most) / most) / ports**0.5


def _sequence(identity: int, hopping: str, symbol_in_frame: int, length: int) -> np.ndarray:
    group, number = identity, 0
    if hopping == "group":
        group += int(gold_bits(identity, 8, 8 * symbol_in_frame) @ 2 ** np.arange(8))
    elif hopping == "sequence" and length >= _TWO_SEQUENCES:
        number = int(gold_bits(identity, 1, symbol_in_frame)[0])
    return base_sequence(group % GROUPS, number, length)


class _Hops:
    """Each level of a tree splits the band of the one above. Hopping visits the levels below `b_hop`."""

    def __init__(
        self, prbs: int, c_srs: int | None, b_srs: int, b_hop: int, position: int, shift: int
    ) -> None:
        self._shift = whole_number("shift", shift, 0, 268)
        if c_srs is None:  # the widest that fits
            c_srs = max(
                range(len(BANDWIDTHS)),
                key=lambda row: (BANDWIDTHS[row][0] + shift <= prbs) * BANDWIDTHS[row][0],
            )
        row = BANDWIDTHS[whole_number("c_srs", c_srs, 0, len(BANDWIDTHS) - 1)]
        self._widths = row[: whole_number("b_srs", b_srs, 0, 3) + 1]
        self._b_hop = min(whole_number("b_hop", b_hop, 0, 3), b_srs)
        self._position = whole_number("position", position, 0, 67)
        self.blocks = self._widths[-1]
        self.count = self._widths[self._b_hop] // self.blocks
        if (end := max(map(self.first_block, range(self.count))) + self.blocks) > prbs:
            raise InputError(
                f"with c_srs={c_srs} and shift={shift} it needs {end} resource blocks, but prbs={prbs}"
            )

    def first_block(self, hop: int) -> int:
        block, above = self._shift, 1
        for level, width in enumerate(self._widths[1:], 1):
            branches, step = self._widths[level - 1] // width, 0
            if level > self._b_hop:
                within = hop % (above * branches)
                step = branches // 2 * (within // above) + (0 if branches % 2 else within // (2 * above))
                above *= branches
            block += width * ((step + 4 * self._position // width) % branches)
        return block
