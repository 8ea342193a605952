"""Compiled: estimates the noise and the distortion on a burst's pilots, from its two sync words.

The words' difference holds only noise. Their sum, less the fitted word, also holds what repeats, such as an
echo, and that excess is the distortion. The words fade on their own, so it is measured as a share of their
power, and then scaled to the pilots'. Correlation with the word's cyclic shifts gives the echoes' delays.
"""

import numpy as np

from streamblocks._jit.compilation import shared_step, step
from streamblocks.phy.air.symbols import RECEIVED, TINY, Alignment, squared_magnitude
from streamblocks.phy.air.sync_words import extract_words
from streamblocks.phy.air.tables import WORD, Receiver, Record

_FORGETTING = 0.98  # a memory of about 50 bursts
_INTERVAL = 16  # echoes are sought in so many distorted bursts, and then in one in so many
_ECHO_FORGETTING = 0.9  # a memory of about 10 of those
_SIGNIFICANCE = 16.0  # distortion counts from 4 deviations on


@shared_step
def measure_distortion(rx: Receiver, alignment: Alignment, burst: np.ndarray, stats: Record) -> None:
    """Set the power, noise and distortion among the `stats` of a burst (Nr, symbols)."""
    tables, state, rows = rx.tables, rx.state, len(burst)
    size, template = tables.sync_length, tables.templates[WORD]
    spacing = size + tables.pilot_length
    sync = common = differing = pilots = 0.0
    for row in range(rows):
        gain = 0j
        for n in range(size):
            first, second = np.complex128(burst[row, n]), np.complex128(burst[row, spacing + n])
            gain += template[n] * (first + second)
            common += squared_magnitude(first + second) / 2
            differing += squared_magnitude(first - second) / 2
        sync += squared_magnitude(gain) / 2
        for n in range(size, spacing):
            pilots += squared_magnitude(burst[row, n])
    residual, white = max(common - sync, 0.0), differing / (rows * size)
    repeated, power = (residual / (rows * (size - 1)) - white) / 2, sync / (2 * rows * size)
    stats.power = pilots / (rows * tables.pilot_length)
    # Bursts count alike whatever their gain, so that one loud burst does not dominate the sums.
    weight, variance = 1 / (stats.power + power + TINY), white**2 / (2 * rows * size)
    state.repeated = _FORGETTING * state.repeated + weight * repeated
    state.repeated_var = _FORGETTING**2 * state.repeated_var + weight * variance * weight
    state.sync_power = _FORGETTING * state.sync_power + weight * power
    stats.noise, stats.distortion = (residual + differing) / (rows * (2 * size - 1)), 0.0
    if state.repeated > 0 and state.repeated**2 > _SIGNIFICANCE * state.repeated_var:
        stats.distortion = min(state.repeated / (state.sync_power + TINY), 1.0)
        own = stats.noise - stats.distortion * power  # more than the noise if this burst is worse than most
        stats.noise = max(own, white) + stats.distortion * stats.power / (1 + stats.distortion)
    state.distorted = state.distorted + 1 if stats.distortion else 0
    if state.distorted and (state.distorted < _INTERVAL or state.distorted % _INTERVAL == 0):
        # At one sample a symbol the equaliser takes a near echo for a delay, and so hides its true level.
        for bare in range(1 if tables.shaped else 2):
            extract_words(
                rx, Alignment(alignment.start, 0.0, alignment.offset) if bare else alignment, RECEIVED
            )
            _add_echoes(rx.scratch.words[RECEIVED], template, weight, rx.scratch.echoes[bare])


@step
def _add_echoes(words: np.ndarray, template: np.ndarray, weight: float, echoes: np.ndarray) -> None:
    """The word's cyclic shifts are orthogonal, and what both words hold of one is not noise."""
    size = len(template)
    for index in range(len(echoes)):
        echoes[index] *= _ECHO_FORGETTING
        for row in range(words.shape[1]):
            first = second = 0j
            shifted = (size + len(echoes) // 2 - index) % size
            for n in range(size):
                first += template[shifted] * words[0, row, n]
                second += template[shifted] * words[1, row, n]
                shifted = shifted + 1 if shifted + 1 < size else 0
            echoes[index] += weight * (first.conjugate() * second).real
