"""Compiled: measures DC and image in the sync words.

A blind front end cannot tell them from bursts that repeat on a still channel. Known words can, and from the
first burst on, so they settle what the front end has left or has wrongly added.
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
_MOST_IMAGE = 0.5


@step
def is_dc_image_due(receiver: Receiver, measured: SyncMeasurement) -> bool:
    state = receiver.state
    state.dc_image_age += 1
    return (
        state.dc_image_age < _FIRST_BURSTS
        or state.dc_image_age % _INTERVAL == 0
        or measured.noise > 2 * state.dc_image_noise
    )


@shared_step
def update_dc_image(receiver: Receiver, alignment: Alignment) -> bool:
    """Whether they have changed so much that the burst should be read again."""
    for source in (RECEIVED, CONJUGATE, CONSTANT):
        extract_words(receiver, alignment, source)
    state, freedom = receiver.state, 2 * receiver.tables.sync_length - 4
    state.dc_image_noise = gained = 0.0
    for row in range(len(receiver.samples)):
        impairment = receiver.scratch.impairments[row]
        # Least squares for heard = image * mirrored + dc * constant, with the sync word taken out of each.
        conjugate = _product(receiver, row, CONJUGATE, CONJUGATE).real + TINY
        constant = _product(receiver, row, CONSTANT, CONSTANT).real + TINY
        overlap = _product(receiver, row, CONJUGATE, CONSTANT)
        on_conjugate, on_constant = (
            _product(receiver, row, CONJUGATE, RECEIVED),
            _product(receiver, row, CONSTANT, RECEIVED),
        )
        apart = 1 - squared_magnitude(overlap) / conjugate / constant
        energy = _product(receiver, row, RECEIVED, RECEIVED).real
        if apart < 1e-6 or energy <= 0:  # silence, or nothing but DC
            continue
        image = (on_conjugate - overlap * on_constant * (1 / constant)) * (1 / (conjugate * apart))
        dc = (on_constant - overlap.conjugate() * on_conjugate * (1 / conjugate)) * (1 / (constant * apart))
        explained = (image.conjugate() * on_conjugate + dc.conjugate() * on_constant).real
        noise = max(energy - explained, 1e-12 * conjugate) / freedom
        old_dc, old_image = (
            if_significant(impairment.dc, impairment.dc_var),
            if_significant(impairment.image, impairment.image_var),
        )
        if squared_magnitude(old_image + image) > _MOST_IMAGE**2:  # real samples, or no sync word at all
            continue
        change, impairment.dc_var = kalman_update(
            old_dc + dc - impairment.dc, _FORGETTING * impairment.dc_var, noise / (constant * apart)
        )
        impairment.dc += change
        # The noise is in both the words and their mirror image, which doubles this variance.
        change, impairment.image_var = kalman_update(
            old_image + image - impairment.image,
            _FORGETTING * impairment.image_var,
            2 * noise / (conjugate * apart),
        )
        impairment.image += change
        state.dc_image_noise += noise
        gained += squared_magnitude(if_significant(impairment.dc, impairment.dc_var) - old_dc) * constant
        gained += (
            squared_magnitude(if_significant(impairment.image, impairment.image_var) - old_image) * conjugate
        )
    changed = gained > freedom * state.dc_image_noise / 4
    if changed:
        state.dc_image_age = 0
        state.repeated = state.repeated_var = state.sync_power = 0.0  # which the old ones had caused
    return changed


@shared_step
def _product(receiver: Receiver, row: int, left: int, right: int) -> complex:
    """The inner product over both words, of what the sync word does not explain in each."""
    words, template = receiver.scratch.words, receiver.tables.templates[WORD]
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
