"""Compiled: resolves the time-frequency ambiguity of a Zadoff-Chu sync word, by maximum likelihood.

A word of root u and length N that is d symbols late looks like one that is u d / N off in frequency, but for
the d symbols at its ends. With the default word, the alias one symbol away lies 0.226 cycles per symbol off.
Each alias is scored by its log-likelihood ratio (LLR, in nats) against noise. As in a sequential probability
ratio test, further bursts are added until one alias leads by enough.
"""

import math

from streamblocks._jit.compilation import shared_step, step
from streamblocks.phy.air.symbols import Alignment, normalised, wrapped
from streamblocks.phy.air.sync_words import SyncMeasurement, measure_words, refine_alignment
from streamblocks.phy.air.tables import DECISIVE_LLR, MAX_OFFSET, Receiver

_PRIOR_LLR = 3.0  # in favour of the offset that was last tracked, or at first for none
_OUT_OF_RANGE_LLR = 6.0  # against one beyond the range searched, which is still better than a wrong lock
_SUFFICIENT_LLR = 1.5 * DECISIVE_LLR  # to stop early; the margin is because faint bursts are timed poorly
_MAX_LLR = 2 * DECISIVE_LLR  # so that one clear burst can overturn it
_SPARE_SHIFTS = 3  # symbols each way beyond what the fit suggests, since noise changes the fit


@shared_step
def resolve_alias(rx: Receiver, found: Alignment, last: int) -> tuple[bool, Alignment]:
    """The likeliest of a match and its aliases. False if that needs bursts that have not come yet."""
    tables, aliases = rx.tables, rx.scratch.aliases
    count = _list_aliases(rx, found)
    best, margin = _likeliest(rx, count)
    for blocks in range(1, tables.lookahead + 1):
        if margin >= _SUFFICIENT_LLR:
            break
        later, pruned_below = blocks * tables.block_length, aliases[best].llr - _MAX_LLR
        if rx.state.cursor + tables.sync_length + later > last:
            return False, found
        for alias in aliases[:count]:
            if alias.llr > pruned_below:
                _, measured = _best_fit(rx, Alignment(alias.start + later, alias.delay, alias.offset))
                alias.llr += _log_likelihood(rx, measured)
            else:
                alias.llr = -math.inf
        best, margin = _likeliest(rx, count)
    rx.state.alias_llr = min(margin, _MAX_LLR)
    return True, Alignment(aliases[best].start, aliases[best].delay, aliases[best].offset)


@step
def _list_aliases(rx: Receiver, found: Alignment) -> int:
    """Fills `scratch.aliases` and gives their number."""
    tables, state, size = rx.tables, rx.state, rx.tables.sync_length
    found, own = _best_fit(rx, found)
    # A match that is d symbols off the truth has lost d / N of its fit.
    reach = min(int(size * (1 - own.match)) + _SPARE_SHIFTS, size // 2)
    count = 0
    for shift in range(-reach, reach + 1):
        start, offset = found.start + shift, wrapped(found.offset - tables.sync_root * shift / size, 1.0)
        if shift and not state.free <= start <= state.cursor + size:
            continue
        # The skirt of a pulse that is a whole cycle a symbol away also passes the filter.
        for cycles in range(1 + (tables.samples_per_symbol >= 2)):
            alignment = Alignment(start, found.delay, offset - math.copysign(cycles, offset))
            alignment, measured = _best_fit(rx, alignment)
            alias = rx.scratch.aliases[count]
            alias.start, alias.delay, alias.offset = alignment
            is_usual = abs(alignment.offset - state.offset) < 0.5 / size
            alias.llr = _log_likelihood(rx, measured) + is_usual * max(state.alias_llr, _PRIOR_LLR)
            alias.llr -= _OUT_OF_RANGE_LLR * (abs(alignment.offset) > MAX_OFFSET)
            count += 1
    return count


@shared_step
def _best_fit(rx: Receiver, alignment: Alignment) -> tuple[Alignment, SyncMeasurement]:
    """Errors too small to be sure of still lower the likelihood, and each alias's by another amount."""
    alignment, measured = refine_alignment(rx, alignment, measure_words(rx, alignment))
    for _ in range(2):
        nearer = normalised(
            alignment.start, alignment.delay + measured.delay, alignment.offset + measured.coarse
        )
        other = measure_words(rx, nearer)
        if _log_likelihood(rx, other) <= _log_likelihood(rx, measured):
            break
        alignment, measured = nearer, other
    return alignment, measured


@step
def _log_likelihood(rx: Receiver, measured: SyncMeasurement) -> float:
    """The generalised LLR, with unknown gains and noise: values * ln(total energy / residual energy)."""
    symbols = 2 * rx.tables.sync_length
    return symbols * len(rx.samples) * math.log1p(measured.sync / (measured.noise * (symbols - 2)))


@step
def _likeliest(rx: Receiver, count: int) -> tuple[int, float]:
    """Its index, and its lead over the next."""
    aliases, best, second = rx.scratch.aliases, 0, -math.inf
    for index in range(1, count):
        second = max(second, min(aliases[index].llr, aliases[best].llr))
        if aliases[index].llr > aliases[best].llr:
            best = index
    return best, aliases[best].llr - second
