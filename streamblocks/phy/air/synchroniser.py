"""Finds single-carrier pilot bursts in a stream of samples that arrives in pieces.

This is the buffering around the compiled loop in `search_and_track`, where the method is described.
"""

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from streamblocks._checks import numeric_array, whole_number
from streamblocks.errors import InputError
from streamblocks.phy.air.cycle_index import UNKNOWN, CycleIndexDetector
from streamblocks.phy.air.layout import BurstLayout
from streamblocks.phy.air.tables import BURST_STATS, STATE, make_scratch, make_tables
from streamblocks.phy.receiver.samples import without_bad_samples

_MOST_BLOCK_SAMPLES = 2**24
_LONG = 8  # a piece of so many times its head, which is two blocks, is searched without a copy
_SINGLE_ECHO = 0.9  # of the power off the main path, that one lag must hold
_ROUNDING, _LEAST_SNR = 1e-15, 1e-3  # keep the SNR between -30 and 150 dB


def _relative(sums: np.ndarray) -> dict[int, float]:
    """By lag, the power over that in the middle."""
    main = float(sums[len(sums) // 2])
    lags = enumerate(sums.tolist(), -(len(sums) // 2))
    return {lag: max(power / main, 0.0) for lag, power in lags if lag and main > 0}


def _nothing() -> np.ndarray:
    return np.zeros(0)


@dataclass(frozen=True, slots=True, eq=False)
class FoundBursts:
    """Bursts in the order of their arrival; every field has one entry a burst.

    received:       the pilots (bursts, Nr, L), with carrier offset, delay, DC and image undone
    sample:         index of the sample nearest to the first sync word's first symbol
    delay:          the fraction of a sample, from -1/2 to 1/2, by which the burst came after that
    carrier_offset: in cycles per symbol
    snr_db:         of the pilots, against `noise_var`
    noise_var:      noise and distortion on each pilot, by what is left in the sync words
    distortion:     the share of a signal's power that echoes and the like turn into such noise
    clock_offset:   the share by which the receiver's sample clock runs fast
    place:          the index in the pilot cycle
    """

    received: np.ndarray
    sample: np.ndarray
    delay: np.ndarray
    carrier_offset: np.ndarray
    snr_db: np.ndarray
    noise_var: np.ndarray = field(default_factory=_nothing)
    distortion: np.ndarray = field(default_factory=_nothing)
    clock_offset: np.ndarray = field(default_factory=_nothing)
    place: np.ndarray = field(default_factory=_nothing)

    def __len__(self) -> int:
        return len(self.sample)


class Synchroniser:
    """Feed it with `push`, and call `flush` at the end. Where the stream is cut makes no difference."""

    def __init__(self, layout: BurstLayout, *, rx_antennas: int = 1) -> None:
        from streamblocks.phy.air import search_and_track

        self.layout = layout.at_sample_rate(None)
        self.rx_antennas = whole_number("rx_antennas", rx_antennas)
        self.bad_samples = 0
        """NaNs and values over 1e30 so far. They are taken as zero."""
        self.unplaced = 0
        """Bursts that were left out because their index in the pilot cycle could not be told."""
        self._sampling = float(self.layout.samples_per_symbol or 1)
        if (block := layout.block_length * self._sampling) > _MOST_BLOCK_SAMPLES:
            raise InputError(f"a block of {block:.0f} samples is over {_MOST_BLOCK_SAMPLES}: resample first")
        self._find = search_and_track.find_bursts
        self._tables = make_tables(self.layout)
        self._scratch = make_scratch(self._tables, self.rx_antennas)
        self._states = np.zeros(1, STATE)
        self._states["fine_var"] = self._states["coarse_var"] = 1
        self._cycle = CycleIndexDetector(layout) if layout.cycle > 1 else None
        self._undecided = self._room_for(0)
        self._restart(0)

    @property
    def next_sample(self) -> int:
        """The index that the next sample pushed will have."""
        return self._origin + self._pushed

    @property
    def dc(self) -> np.ndarray:
        """For each antenna, as the sync words show it."""
        balanced, image = self._scratch.impairments["dc"], self.image
        return (balanced + image * balanced.conj()) / (1 - np.abs(image) ** 2)

    @property
    def image(self) -> np.ndarray:
        """For each antenna, the b in x = z + b conj(z)."""
        return self._scratch.impairments["image"].copy()

    @property
    def echoes(self) -> dict[int, float]:
        """By lag in symbols, the power over the main path's. Measured only while there is distortion."""
        equalised, bare = (_relative(sums) for sums in self._scratch.echoes)
        # A delay spreads to both sides, so a single lag that stands out before the equaliser is an echo.
        return bare if bare and max(bare.values()) > _SINGLE_ECHO * sum(bare.values()) else equalised

    def push(self, samples: ArrayLike) -> FoundBursts:
        """The bursts that these samples, (Nr, n) or (n,), complete."""
        piece = np.atleast_2d(numeric_array("the samples", samples))
        if piece.ndim != 2 or len(piece) != self.rx_antennas:
            raise InputError(f"the samples must be ({self.rx_antennas}, any), not {piece.shape}")
        piece, bad = without_bad_samples(piece)
        piece = np.require(piece, requirements=["C", "W", "A"])  # or numba would compile another kernel
        self.bad_samples += bad
        most = int((self._held.shape[1] + piece.shape[1]) / self._sampling) // (self.layout.burst_length - 8)
        bursts, stats = self._room_for(most + self._tables.lookback + 2)
        # Copying a long piece would take as long as searching it, so only its head joins what is held.
        head = math.ceil(2 * self.layout.block_length * self._sampling)
        head = head if piece.shape[1] > _LONG * head else piece.shape[1]
        count = self._search(np.concatenate([self._held, piece[:, :head]], axis=1), bursts, stats)
        if head < piece.shape[1]:
            if self._held.shape[1] <= head:
                self._states[0]["first_sample"], rest = self._pushed, piece
            else:
                rest = np.concatenate([self._held, piece[:, head:]], axis=1)
            count += self._search(rest, bursts[count:], stats[count:])
        self._pushed += piece.shape[1]
        return self._found(*self._indexed(bursts[:count], stats[:count]))

    def flush(self, next_sample: int = 0) -> FoundBursts:
        """The bursts still held back at the end of the stream, or at a gap before `next_sample`."""
        tables = self._tables
        symbols = tables.margin + 2 * tables.sync_length + tables.lookahead * tables.block_length
        found = self.push(np.zeros((self.rx_antennas, math.ceil(symbols * self._sampling)), np.complex64))
        if self._cycle:
            self.unplaced += len(self._cycle.give_up())
            self._undecided = self._room_for(0)
        self._restart(next_sample)
        return found

    def allow_for(self, dc: np.ndarray, image: np.ndarray) -> None:
        """From now on a front end takes so much more DC and image out of each antenna's samples."""
        if not self._pushed:
            return
        self._held -= (dc[:, np.newaxis] + image[:, np.newaxis] * self._held.conj()).astype(np.complex64)
        impairments = self._scratch.impairments
        for name, change in (("dc", dc), ("image", image)):
            impairments[name] -= change
            impairments[f"{name}_var"] += np.abs(change / 8) ** 2  # the two corrections do not quite add up
        self._states[0]["dc_image_noise"] = 0  # so the next burst is measured

    def _search(self, buffer: np.ndarray, bursts: np.ndarray, stats: np.ndarray) -> int:
        count = self._find(buffer, self._tables, self._scratch, self._states, bursts, stats)
        self._hold(buffer)
        return count

    def _room_for(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        return np.empty((count, self.rx_antennas, self.layout.burst_length), np.complex64), np.empty(
            count, BURST_STATS
        )

    def _indexed(self, bursts: np.ndarray, stats: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The bursts whose index in the cycle is known by now, their stats and those indices."""
        if not (self._cycle and len(stats)):
            return bursts, stats, np.zeros(len(stats), np.int64)
        indices = np.array(self._cycle.decide(bursts, stats["start"]), np.int64)
        bursts, stats = map(np.concatenate, zip(self._undecided, (bursts, stats), strict=True))
        self._undecided = bursts[len(indices) :], stats[len(indices) :]
        (known,) = np.nonzero(indices != UNKNOWN)
        self.unplaced += len(indices) - len(known)
        return bursts[known], stats[known], indices[known]

    def _found(self, bursts: np.ndarray, stats: np.ndarray, indices: np.ndarray) -> FoundBursts:
        sample, delay, power = stats["start"], stats["delay"], stats["power"]
        if self._tables.shaped:
            time = (sample + delay) * self._sampling
            sample = np.rint(time).astype(np.int64)
            delay = time - sample
        noise = np.maximum(stats["noise"], _ROUNDING * power + 1e-300)
        first = self.layout.sync_length
        return FoundBursts(
            np.ascontiguousarray(bursts[..., first : first + self.layout.pilot_length]),
            sample + self._origin,
            delay,
            stats["offset"],
            10 * np.log10(np.maximum(power / noise - 1, _LEAST_SNR)),
            noise,
            stats["distortion"],
            stats["drift"] / self.layout.block_length,
            indices,
        )

    def _restart(self, next_sample: int) -> None:
        # A burst may begin a little before the stream, since filters upstream swallow the first samples.
        lead = self._tables.margin + self.layout.sync_length // 4
        self._held = np.zeros((self.rx_antennas, math.ceil(lead * self._sampling)), np.complex64)
        self._origin, self._pushed = next_sample, 0
        state = self._states[0]
        state["first_symbol"], state["first_sample"] = -lead, -self._held.shape[1]
        state["cursor"] = state["free"] = self._tables.margin
        state["flywheel"] = state["on_time_run"] = 0

    def _hold(self, buffer: np.ndarray) -> None:
        """Keep only the samples that a later burst, or a look back from it, can still need."""
        state = self._states[0]
        reach = (self._tables.lookback + 1) * self.layout.block_length
        state["free"] = max(state["free"], state["cursor"] - reach)
        spent = max(0, int(state["free"]) - self._tables.margin)
        for position in ("cursor", "free", "start"):
            state[position] -= spent
        state["first_symbol"] += spent
        first = math.floor(int(state["first_symbol"]) * self._sampling)
        self._held = buffer[:, first - state["first_sample"] :].copy()
        state["first_sample"] = first
