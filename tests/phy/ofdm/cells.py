"""LTE and NR cells, from the standards' formulas and py3gpp. They share no code with the receiver."""

from functools import cache

import numpy as np
import py3gpp

from tests.phy.ofdm import capture
from tests.phy.ofdm.link import Link, gaussian, qpsk

TDD = ["DSUUUDSUUU", "DSUUDDSUUD", "DSUDDDSUDD", "DSUUUDDDDD", "DSUUDDDDDD", "DSUDDDDDDD", "DSUUUDSUUD"]
FFT_SIZES = {6: 128, 15: 256, 25: 384, 50: 768, 75: 1024, 100: 1280}


@cache
def crs(cell, is_normal):
    """(slots, symbols, 220): TS 36.211 clauses 6.10.1.1 and 7.2."""
    slot, symbol = np.ogrid[:20, :7]
    seeds = 2**10 * (7 * (slot + 1) + symbol + 1) * (2 * cell + 1) + 2 * cell + is_normal
    x1, x2 = [1] + [0] * 30, [seeds >> bit & 1 for bit in range(31)]
    for n in range(1600 + 440 - 31):
        x1.append(x1[n + 3] ^ x1[n])
        x2.append(x2[n + 3] ^ x2[n + 2] ^ x2[n + 1] ^ x2[n])
    signs = 1 - 2 * (np.stack(x2[1600:], axis=-1) ^ x1[1600:])
    return (signs[..., ::2] + 1j * signs[..., 1::2]) / 2**0.5


def lte_pss(cell):
    root = (25, 29, 34)[cell % 3]
    return [
        np.exp(-1j * np.pi * root * (n * (n + 1) if n < 31 else (n + 1) * (n + 2)) / 63) for n in range(62)
    ]


def lte_sss(cell, subframe):
    """With m0 and m1 in the order of table 6.11.2.1-1."""
    s, c, z = ([0, 0, 0, 0, 1] for _ in range(3))
    for i in range(26):
        s.append(s[i + 2] ^ s[i])
        c.append(c[i + 3] ^ c[i])
        z.append(z[i + 4] ^ z[i + 2] ^ z[i + 1] ^ z[i])
    m0, m1 = [(m, m + step) for step in range(1, 8) for m in range(31 - step)][cell // 3]
    m0, m1 = (m1, m0) if subframe else (m0, m1)
    bits = []
    for n in range(31):
        bits.append(s[(n + m0) % 31] ^ c[(n + cell % 3) % 31])
        bits.append(s[(n + m1) % 31] ^ c[(n + cell % 3 + 3) % 31] ^ z[(n + m0 % 8) % 31])
    return 1 - 2 * np.array(bits)


def lte_link(rng, cell, prbs, ports=2, prefix="normal", tdd=None, dwpts=9, mbsfn=(), size=None, **others):
    """Louder symbols of other senders fill the uplink and the MBSFN regions."""
    in_slot, width, size = 7 if prefix == "normal" else 6, 12 * prbs, size or FFT_SIZES[prbs]
    grid = np.zeros((ports, 20, in_slot, width), complex)
    for port, slot in np.ndindex(ports, 20):
        for symbol in (0, in_slot - 3) if port < 2 else (1,):
            v = [3 * (symbol > 0), 3 * (symbol == 0), 3 * (slot % 2), 3 + 3 * (slot % 2)][port]
            values = crs(cell, prefix == "normal")[slot, symbol, 110 - prbs : 110 + prbs]
            grid[port, slot, symbol, (v + cell) % 6 :: 6] = values
    grid = grid.reshape(ports, 10, 2 * in_slot, width)
    for subframe, kind in enumerate("D" * 10 if tdd is None else TDD[tdd]):
        end = 2 if subframe in mbsfn else {"D": 14, "S": dwpts, "U": 0}[kind]
        grid[:, subframe, end:] = 0
        grid[0, subframe, end:] = 2 * qpsk(rng, *grid[0, subframe, end:].shape) * (kind != "S")
    centre = slice(width // 2 - 31, width // 2 + 31)
    for subframe in (0, 5):
        pss, sss = ((0, in_slot - 1), (0, in_slot - 2)) if tdd is None else ((1, 2), (0, -1))
        grid[0, subframe + pss[0], pss[1], centre] = lte_pss(cell)
        grid[0, subframe + sss[0], sss[1], centre] = lte_sss(cell, subframe)
    prefixes = (10 * size // 128, *[9 * size // 128] * 6) if prefix == "normal" else (size // 4,)
    gains = np.exp(2j * np.pi * rng.random((others.pop("antennas", 1), ports, 2))) * [0.9, 0.19**0.5]
    return Link(grid.reshape(ports, -1, width), size, prefixes, True, gains, (0, size // 64), **others)


def lte_samples(rng, link, subframes, snr_db=None, offset_hz=0.0, load=1):
    return link.samples(rng, subframes * link.grid.shape[1] // 10, snr_db, offset_hz / 15e3, data=load)


pbch_dmrs = cache(py3gpp.nrPBCHDMRS)


def ssb_grid(rng, cell, dmrs, pss_db=0):
    """(4, 240), with random symbols for the PBCH."""
    grid = qpsk(rng, 4 * 240)
    grid[:240] = grid[2 * 240 + 48 : 2 * 240 + 192] = 0
    grid[py3gpp.nrPSSIndices()] = np.multiply(py3gpp.nrPSS(cell), 10 ** (pss_db / 20))
    grid[py3gpp.nrSSSIndices()] = py3gpp.nrSSS(cell)
    grid[py3gpp.nrPBCHDMRSIndices(cell)] = pbch_dmrs(cell, dmrs)
    return grid.reshape(4, 240)


def nr_capture(
    rng, cell, sent_at, tuned_to, rate, *, scs=30, beams=range(8), firsts=(2, 8, 16, 22), periods=2, ppm=0.0,
    snr_db=0.0, antennas=1, pss_db=0, levels=1.0,
):  # fmt: skip
    """Samples, and each beam's channel (beams, antennas, 240). Blocks start at `firsts` of two slots."""
    size, frequencies = round(rate / scs / 1e3), np.arange(-120, 120)
    gains = np.exp(2j * np.pi * rng.random((len(beams), antennas, 2))) * [0.9, 0.19**0.5]
    channels = gains @ np.exp(-2j * np.pi * np.outer([0, 0.02], frequencies)) * np.reshape(levels, (-1, 1, 1))
    grid = np.zeros((antennas, 20 * 14 * scs // 15, 240), complex)
    for beam, channel in zip(beams, channels, strict=True):
        first = 28 * (1 + beam // 4) + firsts[beam % 4]  # the capture begins two slots early
        grid[:, first : first + 4] = channel[:, np.newaxis] * ssb_grid(rng, cell, beam, pss_db)
    symbols = (periods - 1) * grid.shape[1] + 112
    samples = capture.nr_samples(grid, scs, size * scs * 1e3, symbols, sent_at, tuned_to * (1 - 1e-6 * ppm))
    return (samples + 10 ** (-snr_db / 20) * gaussian(rng, *samples.shape)).astype(np.complex64), channels
