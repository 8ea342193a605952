"""An enhanced Type II report as bits.

CSI part 1 gives the number of coefficients (TS 38.212 Table 6.3.2.1.2-8). Part 2 follows, with the widths
of Table 6.3.2.1.2-1A and in the three groups of Table 6.3.2.1.2-5A.
"""

from __future__ import annotations

from math import comb

import numpy as np

from streamblocks.errors import FormatError
from streamblocks.feedback.bit_fields import FieldReader, to_bits
from streamblocks.feedback.etype2.codebook import (
    AMPLITUDES,
    PHASES,
    REFERENCE_AMPLITUDES,
    UNREPORTED,
    Codebook,
    Layer,
    Pmi,
)

_K1_COUNT, _K2_COUNT = len(REFERENCE_AMPLITUDES), len(AMPLITUDES)


def write(book: Codebook, pmi: Pmi) -> np.ndarray:
    n3, strongest, k1, k2, c = map(np.array, zip(*pmi.layers, strict=True))
    bitmap, order = k2 != UNREPORTED, _by_priority(book, n3)
    count = int(bitmap.sum())
    fields = [(count - 1, book.most_coefficients), (pmi.rotation, book.rotations)]
    fields.append((_subset_index(pmi.beams, book.sites), comb(book.sites, book.L)))
    if book.layers == 1:  # i18 then counts only the reported coefficients
        fields.append((bitmap[0, : strongest[0], 0].sum(), count))
    else:
        fields += [(row, 2 * book.L) for row in strongest]
    fields += [(pair[int(row < book.L)], _K1_COUNT) for pair, row in zip(k1, strongest, strict=True)]
    fields += [(_subset_index(delays[1:] - 1, book.N3 - 1), comb(book.N3 - 1, book.M - 1)) for delays in n3]
    sent = _sent(bitmap, strongest, order)
    for values, places in _groups(book, count):
        fields += [(each, _K2_COUNT) for each in k2.flat[sent[values]]]
        fields += [(each, PHASES) for each in c.flat[sent[values]]]
        fields += [(each, 2) for each in bitmap.flat[order[places]]]
    return to_bits(fields)


def read(book: Codebook, bits: np.ndarray) -> Pmi:
    fields, layers = FieldReader(bits), range(book.layers)
    count, rotation = fields.read(book.most_coefficients) + 1, fields.read(book.rotations)
    beams = _subset(fields.read(comb(book.sites, book.L)), book.sites, book.L)
    strongest = np.array([fields.read(count if book.layers == 1 else 2 * book.L) for _ in layers])
    weaker = [fields.read(_K1_COUNT) for _ in layers]
    i16 = [fields.read(comb(book.N3 - 1, book.M - 1)) for _ in layers]
    n3 = np.array([[0, *_subset(index, book.N3 - 1, book.M - 1) + 1] for index in i16])
    order, bitmap = _by_priority(book, n3), np.zeros((book.layers, 2 * book.L, book.M), bool)
    amplitudes, phases = [], []
    for values, places in _groups(book, count):
        amplitudes += [fields.read(_K2_COUNT) for _ in values]
        phases += [fields.read(PHASES) for _ in values]
        bitmap.flat[order[places]] = [fields.read(2) for _ in places]
    fields.require_end()

    if book.layers == 1:
        strongest = np.flatnonzero(bitmap[0, :, 0])[strongest[0] :][:1]
    if not (strongest.size and bitmap[layers, strongest, 0].all() and bitmap.sum() == count and all(weaker)):
        raise FormatError("the fields of the report contradict each other")
    k1, k2, c = np.full((book.layers, 2), _K1_COUNT - 1), np.full(bitmap.shape, UNREPORTED), 0 * bitmap
    k1[layers, (strongest < book.L).astype(int)] = weaker
    k2[layers, strongest, 0] = _K2_COUNT - 1
    sent = _sent(bitmap, strongest, order)
    k2.flat[sent], c.flat[sent] = amplitudes, phases
    return Pmi(rotation, beams, list(map(Layer, n3, strongest, k1, k2, c)))


def _by_priority(book: Codebook, n3: np.ndarray) -> np.ndarray:
    """Flat indices into (layers, 2 L, M), in the order of Pri(l, i, f) of TS 38.214 clause 5.2.3."""
    layer, row, _ = np.indices((book.layers, 2 * book.L, book.M))
    nearness = np.minimum(2 * n3, 2 * (book.N3 - n3) - 1)[:, np.newaxis]
    return np.argsort(book.layers * (2 * book.L * nearness + row) + layer, axis=None)


def _sent(bitmap: np.ndarray, strongest: np.ndarray, order: np.ndarray) -> np.ndarray:
    """Those of `order` whose amplitude and phase are sent: all in the bitmap but each layer's strongest."""
    sent = bitmap.copy()
    sent[range(len(sent)), strongest, 0] = False
    return order[sent.flat[order]]


def _groups(book: Codebook, count: int) -> list[tuple[range, range]]:
    """For groups 1 and 2: which of the sent coefficients, and which bits of the bitmap, each holds."""
    values, places = range(count - book.layers), range(book.layers * 2 * book.L * book.M)
    first_values, first_places = max(0, len(values) - count // 2), len(places) - count // 2
    return [(values[:first_values], places[:first_places]), (values[first_values:], places[first_places:])]


def _subset_index(chosen: np.ndarray, size: int) -> int:
    """The combinatorial index of rising numbers below `size`: TS 38.214 clause 5.2.2.2.3."""
    return sum(comb(size - 1 - int(number), len(chosen) - place) for place, number in enumerate(chosen))


def _subset(index: int, size: int, count: int) -> np.ndarray:
    chosen = []
    for left in range(count, 0, -1):
        chosen.append(next(number for number in range(size) if comb(size - 1 - number, left) <= index))
        index -= comb(size - 1 - chosen[-1], left)
    return np.array(chosen, int)
