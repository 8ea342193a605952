"""Takes NR's SS/PBCH blocks out of a stream that is centred on them.

Each beam has its own channel and timing, and the period is unknown. So each block is found by itself, with a
matched filter for the cell's SSS. Its DM-RS tells the beam, and a tracker then demodulates it as any burst.

A block's symbols step in phase by its frequency times a symbol's length (TS 38.211 clause 5.4). That step is
measured, so the frequency need not be known. Where it is, the step picks the point of the raster.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import scipy

from streamblocks.phy.ofdm.receiver.bursts import Patterns
from streamblocks.phy.ofdm.receiver.carrier_tracking import Offset
from streamblocks.phy.ofdm.receiver.plan import ReceiverPlan
from streamblocks.phy.ofdm.receiver.sample_buffer import SampleBuffer, cut_windows, spectra
from streamblocks.phy.ofdm.receiver.sync_search import (
    Capture,
    Sighting,
    cells_by_frequency,
    matched_powers,
    prefix_correlation,
)
from streamblocks.phy.ofdm.receiver.synchroniser import loudest
from streamblocks.phy.ofdm.receiver.tracker import BurstTracker, FoundBurst, Hypothesis
from streamblocks.phy.ofdm.signal import OfdmSignal
from streamblocks.phy.ofdm.standards.carrier import nearest_nr_frequency
from streamblocks.phy.ofdm.standards.nr_ssb import SPACINGS, SUBCARRIERS, SYMBOLS, block_grids, raster_near
from streamblocks.phy.ofdm.standards.sync_signals import nr_sync
from streamblocks.phy.receiver.samples import peak_offset, power

SIZE, PREFIX = 384, 27  # samples: the smallest FFT that leaves the resampler room
SYMBOL = SIZE + PREFIX

_FREQUENCIES = np.arange(SUBCARRIERS) - SUBCARRIERS // 2
_DELAYS = np.exp(2j * np.pi * np.outer(_FREQUENCIES, np.arange(-PREFIX // 2, 3 * PREFIX // 2)) / SIZE)
_SSS_THRESHOLD = 12.0  # over the mean power of noise. It only saves looking at the DM-RS, which decides
_DMRS_THRESHOLD = 6.0  # likewise, and the next index must have under half of the best one's
_LEAST_GAIN = 0.75  # of a symbol over that of the SSS, less three deviations of the noise
_SMOOTHING = 1 / 8  # the weight of a new block in the carrier offset
_USUAL_ERROR, _MOST_ERROR = 15e-6, 60e-6  # of a radio's oscillator
_STEP_TOLERANCE = 0.01  # cycles, beside the noise: echoes and Doppler shifts bias the measured step


class Block(NamedTuple):
    """It starts at sample `time`. `pilots` (antennas, symbols, subcarriers) are unscrambled, or else zero."""

    time: float
    dmrs: int
    pilots: np.ndarray


def blocks_in(samples: np.ndarray, cell: int, offset: float = 0.0) -> Iterator[Block]:
    """Those that lie wholly in the samples, which are `offset` subcarriers high."""
    grids = block_grids(cell)
    sss = np.flatnonzero(grids[0, 0])
    if samples.shape[1] < SYMBOLS * SYMBOL - PREFIX:
        return
    powers = matched_powers(samples, grids[0, 2, sss], _FREQUENCIES[sss], SIZE)
    for peak in scipy.signal.find_peaks(powers, _SSS_THRESHOLD, distance=SYMBOL)[0].tolist():
        starts = peak - PREFIX // 2 + SYMBOL * np.arange(-2, 2)
        if starts[0] < 0 or starts[-1] + SIZE > samples.shape[1]:
            continue
        pilots = (
            spectra(cut_windows(samples, starts, SIZE), offset)[..., _FREQUENCIES] * grids[:, None].conj()
        )
        # The DM-RS is judged at the delays at which the SSS came.
        weights = power(pilots[0, :, 2][:, sss] @ _DELAYS[sss]).sum(axis=0) ** 2
        alone = pilots[:, :, 1::2]
        scores = (
            power(alone @ _DELAYS).sum(axis=(1, 2))
            @ weights
            / (power(alone[0]).sum() * weights.sum() + 1e-300)
        )
        second, best = np.argsort(scores)[-2:]
        if scores[best] > max(_DMRS_THRESHOLD, 2 * scores[second]) and _is_whole(
            pilots[best][..., sss], _DELAYS[sss], weights
        ):
            yield Block(
                peak + float(peak_offset(powers, peak)) - 2 * SYMBOL - PREFIX, int(best), pilots[best]
            )


def _is_whole(pilots: np.ndarray, delays: np.ndarray, weights: np.ndarray) -> bool:
    """Every symbol shows the paths that the SSS does. After lost samples, some would not."""
    counts = np.count_nonzero(pilots.any(axis=0), axis=1) + 1e-9
    gains = np.sqrt(power(pilots @ delays).mean(axis=0) @ weights / weights.sum()) / counts
    noise_var = power(np.diff(pilots[:, 2])).mean() / 2
    return bool((gains > _LEAST_GAIN * gains[2] - 3 * np.sqrt(noise_var / counts)).all())


def nr_cells(capture: Capture, keys: dict[str, Any]) -> list[Sighting]:
    """With their strongest block's power as the score."""
    cells = []
    for scs in [keys["scs"]] if "scs" in keys else SPACINGS:
        if capture.rate < SUBCARRIERS * scs * 1e3:
            continue
        for seen in cells_by_frequency(capture, nr_sync(scs)):
            narrow = capture.band(seen[0].frequency, SIZE * scs * 1e3)
            for each in seen:
                if blocks := list(blocks_in(narrow, each.cell)):
                    level = max(power(block.pilots[:, 2] @ _DELAYS).sum(axis=0).max() for block in blocks)
                    frequency = each.frequency + _prefix_offset(narrow, blocks).value * scs * 1e3
                    cells.append(each._replace(score=float(level), frequency=frequency))
    return cells


class SsbSynchroniser:
    """Like a `GridSynchroniser`, for the stream of which `capture` is the start, centred on the `cell`.

    A burst's `number` is the index of its DM-RS. `raster` is the blocks' frequency, if the tuning is known.
    """

    locks, withheld = 1, 0

    def __init__(self, capture: Capture, cell: Sighting, tuned_to: float | None) -> None:
        self._cell, self.notes = cell.cell, list[str]()
        narrow = capture.band(cell.frequency, SIZE * cell.spacing)
        blocks = list(blocks_in(narrow, cell.cell))
        pilots = np.concatenate([block.pilots for block in blocks]).astype(complex)
        taps = pilots @ _DELAYS
        # Pilots that come again two symbols later give the step finely, and the adjacent symbols its half.
        step = float(np.angle(np.vdot(pilots[:, :2], pilots[:, 2:]))) / math.tau / 2
        step += 0.5 * ((np.vdot(taps[:, :-1], taps[:, 1:]) * np.exp(-2j * np.pi * step)).real < 0)
        pss, sss = (
            power((pilots[:, symbol] * (pilots[:, 0] != 0)) @ _DELAYS).max(axis=1).sum() for symbol in (0, 2)
        )
        self.pss_db = 3 * int(pss > 2**0.5 * sss)  # TS 38.213 clause 4.1 allows both
        self._offset = Offset(0.0, _prefix_offset(narrow, blocks).variance)
        self.raster = self._on_raster(tuned_to + cell.frequency, step, cell.spacing) if tuned_to else None
        step -= self._offset.value * SYMBOL / SIZE
        phases = np.exp(2j * np.pi * step * np.arange(SYMBOLS))[:, np.newaxis]
        grid = (block_grids(cell.cell, self.pss_db) * phases).reshape(-1, SUBCARRIERS)
        signal = OfdmSignal(grid, SIZE, PREFIX, SYMBOLS, sample_rate=SIZE * cell.spacing)
        self.plan = ReceiverPlan(signal, Patterns())
        self._buffer: SampleBuffer | None = None
        self._done = -SYMBOL

    def _on_raster(self, frequency: float, step: float, spacing: float) -> float:
        """The likeliest point. If its step fits the measured one, the difference refines the offset."""
        deviation = self._offset.variance**0.5 + _STEP_TOLERANCE
        offsets = {
            point: ((step + point * SYMBOL / SIZE / spacing + 0.5) % 1 - 0.5) * SIZE / SYMBOL
            for point in raster_near(frequency, _MOST_ERROR * frequency)
        }
        if not offsets:
            self.notes.append("the blocks lie off the synchronisation raster: check the tuning and the rate")
            return nearest_nr_frequency(frequency)

        def misfit(point: float) -> float:
            by_step = min(abs(offsets[point]) / deviation, 4)  # a test transmitter may have no steps
            return by_step**2 + ((point / frequency - 1) / _USUAL_ERROR) ** 2

        if abs(offsets[best := min(offsets, key=misfit)]) < 4 * deviation:
            self._offset = Offset(offsets[best], _STEP_TOLERANCE**2)
        return best

    def push(self, samples: np.ndarray) -> list[FoundBurst]:
        self._buffer = buffer = self._buffer or SampleBuffer(len(samples))
        buffer.append(samples)
        return self._take(buffer, buffer.end - (SYMBOLS + 2) * SYMBOL)

    def flush(self, skipped: int = 0) -> list[FoundBurst]:
        found = self._take(self._buffer, self._buffer.end) if self._buffer else []
        self._buffer, self._done = None, -SYMBOL
        return found

    def _take(self, buffer: SampleBuffer, end: int) -> list[FoundBurst]:
        """The blocks that start from `_done` to before `end`."""
        if end <= self._done:
            return []
        (samples, antennas), found = loudest(buffer.between(buffer.start, buffer.end)), []
        for block in blocks_in(samples, self._cell, self._offset.value) if len(antennas) else ():
            if self._done <= (time := buffer.start + block.time) < end:
                hypothesis = Hypothesis(self.plan, block.dmrs * SYMBOLS * SYMBOL, time, self._offset)
                if burst := BurstTracker(hypothesis, buffer, antennas, block.dmrs).take():
                    change = _SMOOTHING * (burst.carrier_offset - self._offset.value)
                    self._offset = self._offset._replace(value=self._offset.value + change)
                    found.append(burst._replace(carrier_offset=self._offset.value))
        self._done = end
        buffer.forget_before(end - 2 * SYMBOL)
        return found


def _prefix_offset(samples: np.ndarray, blocks: list[Block]) -> Offset:
    bodies = np.add.outer([block.time for block in blocks], PREFIX + SYMBOL * np.arange(SYMBOLS))
    return Offset(0, 0).measurement(prefix_correlation(samples, bodies, SIZE), 0) or Offset(0.0, 1 / 48)
