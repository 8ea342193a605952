"""Compiled: data-aided estimation of DC offset and IQ imbalance, from the sync words.

Least squares fits received = gain * word + image * conj(received) + dc on each antenna, and a scalar Kalman
filter averages the results. The blind front end cannot tell these faults from bursts that repeat on a still
channel. Known words can, so they correct what it has left or has wrongly added.
"""

import numpy as np

from streamblocks._jit.compilation import shared_step, step
from streamblocks.phy.air.symbols import (
    CONJUGATE,
    CONSTANT,
    RECEIVED,
    TINY,
    Alignment,
    if_significant,
    squared_magnitude,
)
from streamblocks.phy.air.sync_words import SyncMeasurement, extract_words
from streamblocks.phy.air.tables import WORD, Receiver
from streamblocks.phy.air.tracking import kalman_update

_FIRST_BURSTS, _INTERVAL = 16, 32  # after so many bursts without a change, one in so many is measured
_FORGETTING = 1.03  # the growth of the variances with each measurement: a memory of about 30
_MOST_IMAGE = 0.5  # -6 dB, which no radio has
_COLLINEAR = 1e-6  # the squared sine of the angle under which the two regressors cannot be separated
_NOISE_RISE = 2.0  # a burst that is so much noisier is measured at once, as the faults may have changed


@step
def is_dc_image_due(rx: Receiver, measured: SyncMeasurement) -> bool:
    state = rx.state
    state.dc_image_age += 1
    return (
        state.dc_image_age < _FIRST_BURSTS
        or state.dc_image_age % _INTERVAL == 0
        or measured.noise > _NOISE_RISE * state.dc_image_noise
    )


@shared_step
def update_dc_image(rx: Receiver, alignment: Alignment) -> bool:
    """Whether they have changed so much that the burst should be read again."""
    for source in (RECEIVED, CONJUGATE, CONSTANT):
        extract_words(rx, alignment, source)
    state, freedom = rx.state, 2 * rx.tables.sync_length - 4
    state.dc_image_noise = gained = 0.0
    for row in range(len(rx.samples)):
        own = rx.scratch.impairments[row]
        # The normal equations of the two regressors, with the sync word projected out of each.
        conjugate = _product(rx, row, CONJUGATE, CONJUGATE).real + TINY
        constant = _product(rx, row, CONSTANT, CONSTANT).real + TINY
        overlap = _product(rx, row, CONJUGATE, CONSTANT)
        on_conjugate = _product(rx, row, CONJUGATE, RECEIVED)
        on_constant = _product(rx, row, CONSTANT, RECEIVED)
        apart = 1 - squared_magnitude(overlap) / conjugate / constant
        energy = _product(rx, row, RECEIVED, RECEIVED).real
        if apart < _COLLINEAR or energy <= 0:  # silence, or nothing but DC
            continue
        image = (on_conjugate - overlap * on_constant * (1 / constant)) * (1 / (conjugate * apart))
        dc = (on_constant - overlap.conjugate() * on_conjugate * (1 / conjugate)) * (1 / (constant * apart))
        explained = (image.conjugate() * on_conjugate + dc.conjugate() * on_constant).real
        noise = max(energy - explained, 1e-12 * conjugate) / freedom
        old_dc = if_significant(own.dc, own.dc_var)
        old_image = if_significant(own.image, own.image_var)
        if squared_magnitude(old_image + image) > _MOST_IMAGE**2:  # real samples, or no sync word at all
            continue
        change, own.dc_var = kalman_update(
            old_dc + dc - own.dc, _FORGETTING * own.dc_var, noise / (constant * apart)
        )
        own.dc += change
        # The noise is in both the words and their mirror image, which doubles this variance.
        change, own.image_var = kalman_update(
            old_image + image - own.image, _FORGETTING * own.image_var, 2 * noise / (conjugate * apart)
        )
        own.image += change
        state.dc_image_noise += noise
        gained += squared_magnitude(if_significant(own.dc, own.dc_var) - old_dc) * constant
        gained += squared_magnitude(if_significant(own.image, own.image_var) - old_image) * conjugate
    changed = gained > freedom * state.dc_image_noise / 4
    if changed:
        state.dc_image_age = 0
        state.repeated = state.repeated_var = state.sync_power = 0.0  # which the old ones had caused
    return changed


@shared_step
def _product(rx: Receiver, row: int, left: int, right: int) -> complex:
    """The inner product over both words, of what the sync word does not explain in each."""
    words, template = rx.scratch.words, rx.tables.templates[WORD]
    total = 0j
    for word in range(2):
        gain_left = gain_right = 0j
        for n in range(len(template)):
            a, b = np.complex128(words[left, word, row, n]), np.complex128(words[right, word, row, n])
            total += a.conjugate() * b
            gain_left += template[n] * a
            gain_right += template[n] * b
        total -= gain_left.conjugate() * gain_right
    return total
