"""What the synchroniser's kernels work from: constants of a layout, and the state between calls."""

import math
from typing import Any, NamedTuple

import numpy as np

from streamblocks.phy.air.equalisers import TAPS, equaliser_bank
from streamblocks.phy.air.layout import BurstLayout

FALSE_ALARM = 1e-6
"""The chance that noise passes for one sync word, or for a burst at the very place where one is due."""

# Positions count samples from the start of the buffer. Carrier offsets are in cycles a sample.
STATE = np.dtype(
    [
        ("cursor", "i8"),  # where the search goes on
        ("free", "i8"),  # the earliest start that does not overlap the last burst
        ("patience", "i8"),  # blocks in which a burst is still looked for at the due place; 0 without lock
        ("run", "i8"),  # bursts in a row that came when they were due
        # A Kalman filter: the next burst is due at start + delay, and blocks are `drift` samples too long.
        ("start", "i8"),
        ("delay", "f8"),
        ("drift", "f8"),
        ("delay_var", "f8"),
        ("cross_var", "f8"),
        ("drift_var", "f8"),
        # The turn between the sync words is exact but ambiguous; the turn within them picks its alias.
        ("fine", "f8"),
        ("fine_var", "f8"),
        ("coarse", "f8"),
        ("coarse_var", "f8"),
        ("offset", "f8"),
        ("equaliser", "i8"),
        ("equalised", "i8"),  # bursts that needed one
    ]
)

State = Any  # a record of STATE


class Tables(NamedTuple):
    sync_length: int
    pilot_length: int
    block_length: int
    margin: int  # samples read on each side of a burst: half an equaliser, and room for its timing to move
    twin_shift: int  # the shift in time that mimics a carrier offset of 1 / sync length
    lookback: int  # blocks before a newly found burst that are checked for bursts with faded sync words
    min_match: float  # share of each sync word's energy that must fit, to find a burst anywhere
    min_sync: float  # energy of both sync words over the noise variance, for a burst that is due
    min_pilots: float  # or else: power of its pilots over the noise variance
    # Conjugated unit vectors: the sync word, its change with frequency and delay, and it half a sample late.
    templates: np.ndarray
    frequency_slope: float
    delay_slope: float
    equalisers: np.ndarray


class Scratch(NamedTuple):
    words: np.ndarray  # (2, Nr, sync length)
    parts: np.ndarray  # (2, samples): real and imaginary input of the equaliser
    taps: np.ndarray
    scores: np.ndarray  # recent log error of each equaliser


def make_tables(layout: BurstLayout) -> Tables:
    size = int(layout.sync_length)
    n = np.arange(size)
    lag = n[:, np.newaxis] - n
    word = layout.sync_word / math.sqrt(size)
    # The ends are left out, since their neighbours are unknown pilots and data.
    difference = np.pad(word[:-2] - word[2:], 1)
    basis, triangle = np.linalg.qr(np.stack([word, n * word, difference], axis=1))
    basis = basis * np.sign(triangle.diagonal().real)
    late = np.sinc(lag - 0.5) @ word
    twin_shift = (pow(int(layout.sync_root), -1, size) + size // 2) % size - size // 2
    step = 1e-6
    freedom = 2 * size - 2
    return Tables(
        sync_length=size,
        pilot_length=int(layout.pilot_length),
        block_length=int(layout.block_length),
        margin=TAPS // 2 + abs(twin_shift) + 8,
        twin_shift=twin_shift,
        lookback=max(1, min(8, 2**16 // int(layout.block_length))),
        min_match=1 - FALSE_ALARM ** (1 / (size - 1)),
        min_sync=freedom * (FALSE_ALARM ** (-1 / freedom) - 1),
        min_pilots=math.exp(5 * math.sqrt(1 / layout.pilot_length + 1 / freedom)),
        templates=np.vstack([basis.T, late / np.linalg.norm(late)]).conj().copy(),
        frequency_slope=2 * math.pi * float(n.std()),
        delay_slope=float(np.vdot(basis[:, 2], np.sinc(lag - step) @ word).real / step),
        equalisers=equaliser_bank(),
    )


def make_scratch(tables: Tables, antennas: int) -> Scratch:
    return Scratch(
        np.zeros((2, antennas, tables.sync_length), np.complex64),
        np.zeros((2, max(tables.sync_length, tables.pilot_length) + TAPS), np.float32),
        np.zeros(TAPS, np.float32),
        np.zeros(len(tables.equalisers)),
    )
