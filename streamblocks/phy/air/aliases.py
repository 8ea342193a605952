"""Compiled: tells a carrier offset from its twins.

A Zadoff-Chu word of root u that is d symbols late looks like one that is u d / N off in frequency, but for
the d symbols at its ends. With the default word, a twin one symbol away lies 0.226 cycles per symbol off.
"""

import math

from streamblocks._jit.compilation import shared_step, step
from streamblocks.phy.air.symbols import Place, place_at, wrapped
from streamblocks.phy.air.sync_words import SyncReading, read_words, settle_place
from streamblocks.phy.air.tables import MAX_OFFSET, SURE, Link

_HABIT = 3.0  # nats for the offset that was last tracked, or at first for none
_FAR_OFF = 6.0  # against one beyond the range searched, which is still better than a wrong lock
_ENOUGH = 1.5 * SURE  # to hear no more bursts: one that is faint is also placed poorly
_MOST_CONVICTION = 2 * SURE  # so that one clear burst can overturn it


@shared_step
def choose_twin(link: Link, found: Place, last: int) -> tuple[bool, Place]:
    """The likeliest of a match and its twins. Where one burst cannot tell, the next ones have a say.

    False when those have not come yet.
    """
    tables, twins = link.tables, link.scratch.twins
    count = _list_twins(link, found)
    best, lead = _leader(link, count)
    for blocks in range(1, tables.lookahead + 1):
        if lead >= _ENOUGH:
            break
        later, hopeless = blocks * tables.block_length, twins[best].nats - _MOST_CONVICTION
        if link.state.cursor + tables.sync_length + later > last:
            return False, found
        for twin in twins[:count]:
            if twin.nats > hopeless:
                _, reading = _best_fit(link, Place(twin.start + later, twin.delay, twin.offset))
                twin.nats += _nats(link, reading)
            else:
                twin.nats = -math.inf
        best, lead = _leader(link, count)
    link.state.conviction = min(lead, _MOST_CONVICTION)
    return True, Place(twins[best].start, twins[best].delay, twins[best].offset)


@step
def _list_twins(link: Link, found: Place) -> int:
    tables, state, size = link.tables, link.state, link.tables.sync_length
    found, own = _best_fit(link, found)
    # A match that is d symbols off the truth has lost d / N of its fit.
    reach = min(int(size * (1 - own.match)) + 3, size // 2)
    count = 0
    for shift in range(-reach, reach + 1):
        start, offset = found.start + shift, wrapped(found.offset - tables.sync_root * shift / size, 1.0)
        if shift and not state.free <= start <= state.cursor + size:
            continue
        # The skirt of a pulse that is a whole cycle a symbol away also passes the filter.
        for cycles in range(1 + (tables.samples_per_symbol >= 2)):
            place = Place(start, found.delay, offset - math.copysign(cycles, offset))
            place, reading = _best_fit(link, place)
            twin = link.scratch.twins[count]
            twin.start, twin.delay, twin.offset = place
            is_usual = abs(place.offset - state.offset) < 0.5 / size
            twin.nats = _nats(link, reading) + is_usual * max(state.conviction, _HABIT)
            twin.nats -= _FAR_OFF * (abs(place.offset) > MAX_OFFSET)
            count += 1
    return count


@shared_step
def _best_fit(link: Link, place: Place) -> tuple[Place, SyncReading]:
    """Errors too small to be sure of still cost nats, and would cost each twin a different number."""
    place, reading = settle_place(link, place, read_words(link, place))
    for _ in range(2):
        nearer = place_at(place.start, place.delay + reading.delay, place.offset + reading.coarse)
        other = read_words(link, nearer)
        if _nats(link, other) <= _nats(link, reading):
            break
        place, reading = nearer, other
    return place, reading


@step
def _nats(link: Link, reading: SyncReading) -> float:
    """The log of how much likelier the words are as sync words than as noise."""
    symbols = 2 * link.tables.sync_length
    return symbols * len(link.samples) * math.log1p(reading.sync / (reading.noise * (symbols - 2)))


@step
def _leader(link: Link, count: int) -> tuple[int, float]:
    twins, best, second = link.scratch.twins, 0, -math.inf
    for index in range(1, count):
        second = max(second, min(twins[index].nats, twins[best].nats))
        if twins[index].nats > twins[best].nats:
            best = index
    return best, twins[best].nats - second
