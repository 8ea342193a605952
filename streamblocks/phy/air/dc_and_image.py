"""Compiled: measures DC and image in the sync words.

A blind front end cannot tell them from bursts that repeat on a still channel. Known words can, and from the
first burst on, so they settle what the front end has left or has wrongly added.
"""

import numpy as np

from streamblocks._jit.compilation import shared_step, step
from streamblocks.phy.air.symbols import CONSTANT, HEARD, MIRRORED, TINY, Place, if_clear, squared_magnitude
from streamblocks.phy.air.sync_words import SyncReading, extract_words
from streamblocks.phy.air.tables import WORD, Link
from streamblocks.phy.air.tracking import filtered

_YOUNG, _SAMPLING = 16, 32  # after so many bursts without a change, one in so many is measured
_FORGETTING = 1.03  # the growth of the variances with each measurement: a memory of about 30
_MOST_IMAGE = 0.5


@step
def is_trim_due(link: Link, reading: SyncReading) -> bool:
    state = link.state
    state.trims += 1
    return state.trims < _YOUNG or state.trims % _SAMPLING == 0 or reading.noise > 2 * state.trim_noise


@shared_step
def update_trims(link: Link, place: Place) -> bool:
    """Whether they have changed so much that the burst should be read again."""
    for source in (HEARD, MIRRORED, CONSTANT):
        extract_words(link, place, source)
    state, freedom = link.state, 2 * link.tables.sync_length - 4
    state.trim_noise = gained = 0.0
    for row in range(len(link.samples)):
        trim = link.scratch.trims[row]
        # Least squares for heard = image * mirrored + dc * constant, with the sync word taken out of each.
        mirrored = _product(link, row, MIRRORED, MIRRORED).real + TINY
        constant = _product(link, row, CONSTANT, CONSTANT).real + TINY
        overlap = _product(link, row, MIRRORED, CONSTANT)
        on_mirrored, on_constant = _product(link, row, MIRRORED, HEARD), _product(link, row, CONSTANT, HEARD)
        apart = 1 - squared_magnitude(overlap) / mirrored / constant
        energy = _product(link, row, HEARD, HEARD).real
        if apart < 1e-6 or energy <= 0:  # silence, or nothing but DC
            continue
        image = (on_mirrored - overlap * on_constant * (1 / constant)) * (1 / (mirrored * apart))
        dc = (on_constant - overlap.conjugate() * on_mirrored * (1 / mirrored)) * (1 / (constant * apart))
        explained = (image.conjugate() * on_mirrored + dc.conjugate() * on_constant).real
        noise = max(energy - explained, 1e-12 * mirrored) / freedom
        old_dc, old_image = if_clear(trim.dc, trim.dc_var), if_clear(trim.image, trim.image_var)
        if squared_magnitude(old_image + image) > _MOST_IMAGE**2:  # real samples, or no sync word at all
            continue
        change, trim.dc_var = filtered(
            old_dc + dc - trim.dc, _FORGETTING * trim.dc_var, noise / (constant * apart)
        )
        trim.dc += change
        # The noise is in both the words and their mirror image, which doubles this variance.
        change, trim.image_var = filtered(
            old_image + image - trim.image, _FORGETTING * trim.image_var, 2 * noise / (mirrored * apart)
        )
        trim.image += change
        state.trim_noise += noise
        gained += squared_magnitude(if_clear(trim.dc, trim.dc_var) - old_dc) * constant
        gained += squared_magnitude(if_clear(trim.image, trim.image_var) - old_image) * mirrored
    changed = gained > freedom * state.trim_noise / 4
    if changed:
        state.trims = 0
        state.repeated = state.repeated_var = state.sync_power = 0.0  # which the old ones had caused
    return changed


@shared_step
def _product(link: Link, row: int, left: int, right: int) -> complex:
    """The inner product over both words, of what the sync word does not explain in each."""
    words, template = link.scratch.words, link.tables.templates[WORD]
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
