"""What the synchroniser's kernels work from: the constants of a layout, and the state between calls.

The thresholds give a constant false-alarm rate. In white noise the share of a word of N symbols that fits a
template exceeds t with the probability (1 - t)^(N - 1), whatever the noise level.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from streamblocks.phy.air.equalisers import TAPS, equaliser_bank
from streamblocks.phy.air.layout import BurstLayout
from streamblocks.phy.air.pulse import pulse_reach, raised_cosine, root_raised_cosine
from streamblocks.phy.receiver.resampling import PHASES, filter_bank

FALSE_ALARM = 1e-6
"""The chance that noise passes for one sync word, or for a burst at the very time when one is due."""

MAX_OFFSET = 0.265
"""Cycles per symbol that are searched each way: a quarter, and room for the error of a first estimate."""

DECISIVE_LLR = 12.0
"""The log-likelihood ratio, in nats, by which a hypothesis must lead all others to be accepted."""

SEARCH_STRIDE = 256  # starts that are searched with one pass of the filter
_OFFSETS_PER_LOBE = 3  # of the sync word's spectrum; a word between two of them loses 0.4 dB
_VECTOR = 32  # a filter whose length is a multiple of this runs with no scalar tail
_REPETITION_MARGIN = 0.8  # the words' correlation is noisier than their match, so its threshold is lower
_FALSE_ALARM_DEVIATIONS = 5  # of a Gaussian, for about FALSE_ALARM
_MOST_BLOCKS_HELD, _MOST_SYMBOLS_HELD = 8, 2**16  # to look back or ahead; they bound memory and latency
_TIMING_ROOM = 8  # symbols by which a refinement may move a burst
_LONGEST_ECHO = 15  # symbols

# Positions count symbols from `first_symbol`. Carrier offsets are in cycles per symbol.
STATE = np.dtype(
    [
        ("first_symbol", "i8"),  # since the stream began
        ("first_sample", "i8"),  # of the buffer, counted in the same way
        ("cursor", "i8"),  # where the search goes on
        ("free", "i8"),  # the earliest start that does not overlap the last burst
        ("flywheel", "i8"),  # blocks in which a burst is still looked for when it is due; 0 without lock
        ("on_time_run", "i8"),  # bursts in a row that came when they were due
        ("alias_llr", "f8"),  # nats by which the carrier offset leads its aliases
        # A Kalman filter: the next burst is due at start + delay, and blocks are `drift` symbols too long.
        ("start", "i8"),
        ("delay", "f8"),
        ("drift", "f8"),
        ("delay_var", "f8"),
        ("cross_var", "f8"),
        ("drift_var", "f8"),
        # The carrier offset, by the phase between the sync words (fine) and within them (coarse).
        ("fine", "f8"),
        ("fine_var", "f8"),
        ("coarse", "f8"),
        ("coarse_var", "f8"),
        ("offset", "f8"),
        ("ramp_rotation", "f8"),  # what `SyncScratch.ramp` holds: radians a sample, and for how many samples
        ("ramp_length", "i8"),
        ("equaliser", "i8"),
        ("equalised", "i8"),  # bursts that needed one
        ("dc_image_age", "i8"),  # bursts since DC or image last changed
        ("dc_image_noise", "f8"),  # the noise when they were last measured
        # Fading sums over the bursts: the residual that both sync words share, its variance, their power.
        ("repeated", "f8"),
        ("repeated_var", "f8"),
        ("sync_power", "f8"),
        ("distorted", "i8"),  # bursts in a row that showed distortion
    ]
)

# One antenna's samples x are used as x - image conj(x) - dc, once these stand clear of their variance.
DC_IMAGE = np.dtype([("dc", "c16"), ("dc_var", "f8"), ("image", "c16"), ("image_var", "f8")])

# Of each burst found. The powers are those of one symbol at one antenna.
BURST_STATS = np.dtype(
    [
        ("start", "i8"),
        ("delay", "f8"),
        ("offset", "f8"),
        ("drift", "f8"),
        ("power", "f8"),  # of the pilots, with their noise
        ("noise", "f8"),  # on the pilots, with their distortion
        ("distortion", "f8"),  # the share of a signal's power that becomes distortion
    ]
)

# One hypothesis for a burst, and its log-likelihood ratio.
ALIAS = np.dtype([("start", "i8"), ("delay", "f8"), ("offset", "f8"), ("llr", "f8")])

Record = Any  # one element of an array of these types


class SyncTables(NamedTuple):
    sync_length: int
    sync_root: int
    pilot_length: int
    burst_length: int
    block_length: int
    samples_per_symbol: float
    shaped: bool
    margin: int  # symbols read on each side of a burst: half a filter, and room for its timing to move
    lookback: int  # blocks before a newly found burst that are checked for bursts with faded sync words
    lookahead: int  # blocks after it that may help to tell its carrier offset from the aliases
    min_match: float  # share of each sync word's energy that must fit, to find a burst anywhere
    min_repetition: float  # correlation of the two words that is worth trying the expected offset for
    wide_repetition: float  # and that is worth trying every offset for
    min_sync: float  # energy of both sync words over the noise variance, for a burst that is due
    min_pilots: float  # or else: power of its pilots over the noise variance
    # Conjugated unit vectors: the sync word, its change with frequency and delay, and it half a symbol late.
    templates: np.ndarray
    frequency_slope: float  # of the projection on the second, for each cycle per symbol
    delay_slope: float  # of that on the third, for each symbol of delay
    offset_step: float  # of the search
    tones: np.ndarray  # (2, sync length, offsets): cosines and sines, from the lowest offset to the highest
    equalisers: np.ndarray  # for bare symbols
    matched: np.ndarray  # for pulses


WORD, BY_FREQUENCY, BY_DELAY, HALF_LATE = range(4)
"""The rows of `templates`."""


class SyncScratch(NamedTuple):
    impairments: np.ndarray  # (Nr,) of DC_IMAGE
    scores: np.ndarray  # recent log error of each equaliser
    echoes: np.ndarray  # (2, lags): fading sums of the power at each lag, after and before the equaliser
    words: np.ndarray  # (3, 2, Nr, sync length): both words as received, conjugated, and of DC alone
    symbols: np.ndarray  # (Nr, symbols) that are being searched
    parts: np.ndarray  # (2, samples): real and imaginary input of the filter
    ramp: np.ndarray  # (2, samples): the cosines and sines that undo the carrier offset
    taps: np.ndarray
    spectrum: np.ndarray  # (2, offsets): real and imaginary
    matches: np.ndarray  # (2, offsets): of each word
    aliases: np.ndarray  # of ALIAS


def make_tables(layout: BurstLayout) -> SyncTables:
    size, sampling = int(layout.sync_length), float(layout.samples_per_symbol or 1)
    rolloff = layout.rolloff if layout.is_shaped else 0.0
    n = np.arange(size)
    lag = n[:, np.newaxis] - n
    word = layout.sync_word / math.sqrt(size)
    # The ends are left out, since their neighbours are unknown pilots and data.
    difference = np.pad(word[:-2] - word[2:], 1)
    basis, triangle = np.linalg.qr(np.stack([word, n * word, difference], axis=1))
    basis = basis * np.sign(triangle.diagonal().real)
    late = raised_cosine(lag - 0.5, rolloff) @ word
    step = 1e-6  # symbols, of a numerical derivative
    freedom = 2 * size - 2
    min_match = 1 - FALSE_ALARM ** (1 / (size - 1))
    offset_step = 1 / (_OFFSETS_PER_LOBE * size)
    most = round(MAX_OFFSET / offset_step)
    angles = 2 * np.pi * offset_step * np.outer(n, np.arange(-most, most + 1))
    matched = _matched_filter(sampling, rolloff) if layout.is_shaped else np.zeros((1, TAPS), np.float32)
    blocks_in_reach = min(_MOST_BLOCKS_HELD, _MOST_SYMBOLS_HELD // int(layout.block_length))
    return SyncTables(
        sync_length=size,
        sync_root=int(layout.sync_root),
        pilot_length=int(layout.pilot_length),
        burst_length=int(layout.burst_length),
        block_length=int(layout.block_length),
        samples_per_symbol=sampling,
        shaped=layout.is_shaped,
        margin=math.ceil(matched.shape[1] / 2 / sampling) + _TIMING_ROOM,
        lookback=max(1, blocks_in_reach),
        lookahead=blocks_in_reach,
        min_match=min_match,
        min_repetition=_REPETITION_MARGIN * min_match,
        # Trying every offset takes size^2 steps, so noise may pass only once in that many starts.
        wide_repetition=max(_REPETITION_MARGIN * min_match, math.sqrt(math.log(size**2 / 64) / size)),
        min_sync=freedom * (FALSE_ALARM ** (-1 / freedom) - 1),
        min_pilots=math.exp(_FALSE_ALARM_DEVIATIONS * math.sqrt(1 / layout.pilot_length + 1 / freedom)),
        templates=np.vstack([basis.T, late / np.linalg.norm(late)]).conj().copy(),
        frequency_slope=2 * math.pi * float(n.std()),
        delay_slope=float(np.vdot(basis[:, BY_DELAY], raised_cosine(lag - step, rolloff) @ word).real / step),
        offset_step=offset_step,
        tones=np.array([np.cos(angles), np.sin(angles)], np.float32),
        equalisers=equaliser_bank(),
        matched=matched,
    )


def _matched_filter(sampling: float, rolloff: float) -> np.ndarray:
    taps = _VECTOR * math.ceil(2 * pulse_reach(rolloff) * sampling / _VECTOR)
    return filter_bank(
        lambda t: root_raised_cosine(t / sampling, rolloff) / sampling, taps, math.ceil(PHASES / sampling)
    )


def make_scratch(tables: SyncTables, antennas: int) -> SyncScratch:
    size, offsets = tables.sync_length, tables.tones.shape[2]
    longest = tables.burst_length + max(SEARCH_STRIDE, size) + _TIMING_ROOM
    samples = math.ceil((longest + 2 * tables.margin) * tables.samples_per_symbol)
    impairments = np.zeros(antennas, DC_IMAGE)
    impairments["dc_var"] = impairments["image_var"] = math.inf
    return SyncScratch(
        impairments=impairments,
        scores=np.zeros(len(tables.equalisers)),
        echoes=np.zeros((2, 2 * min((size - 1) // 2, _LONGEST_ECHO) + 1)),
        words=np.zeros((3, 2, antennas, size), np.complex64),
        symbols=np.zeros((antennas, longest), np.complex64),
        parts=np.zeros((2, samples), np.float32),
        ramp=np.zeros((2, samples), np.float32),
        taps=np.zeros((1, TAPS), np.float32),
        spectrum=np.zeros((2, offsets), np.float32),
        matches=np.zeros((2, offsets), np.float32),
        aliases=np.zeros(2 * size + 2, ALIAS),
    )


class Receiver(NamedTuple):
    """All that a kernel works on."""

    samples: np.ndarray  # (Nr, n) complex64
    tables: SyncTables
    scratch: SyncScratch
    state: Record
