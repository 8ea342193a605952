"""Transform coding of the eigenvectors, and leaky differential coding (DPCM) from one report to the next."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from streamblocks._checks import whole_number
from streamblocks.errors import FormatError, InputError
from streamblocks.feedback.adaptive import coefficients, model, range_coder
from streamblocks.feedback.adaptive.beams import Beams
from streamblocks.feedback.bit_fields import FieldReader, to_bits, width
from streamblocks.feedback.codec import Codec, Setting, phases_of

MAX_BITS, MAX_SUBBANDS = 2**20, 1024

_SHRINKINGS, _WEAK_TAP = 3, 0.18  # how often taps are shrunk, and the energy of one that is halved
_LEAK = 0.9  # of the last report that predicts the next, so what a lost one spoils fades by 0.9 dB a report
_SIZES = 2 ** (-np.arange(8) / 2)  # the norms that a difference may have, down to about 1 - _LEAK
# A difference is sent while the last report keeps this share of the SGCS that one standing alone reached.
_STILL_FRESH = 0.92
_NEARLY_EXACT = 0.995  # an SGCS that the coarse sizes of a difference could only spoil
# Each round's search for the step: how many octaves it reaches either way, and its trials.
_ROUNDS = (6.0, 7), (0.3, 4), (0.15, 4)


class _Report(NamedTuple):
    """`size` indexes _SIZES for a difference, and is None for a report that stands alone."""

    direction: int
    size: int | None
    points: np.ndarray
    symbols: np.ndarray
    sgcs: float


class Adaptive(Codec):
    """bits:   the longest report. It may change between reports, and the decoder need not know it
    memory: a report may be the difference from the last one

    A report is a bit for that choice if there is memory, a difference's size, a direction, and then the
    arithmetically coded coefficients on that direction's beams and on the subbands' delays.
    """

    def __init__(self, setting: Setting, bits: int = 134, memory: bool = True) -> None:
        super().__init__(setting)
        if not isinstance(memory, bool):
            raise InputError(f"memory must be true or false, not {memory!r}")
        subbands = whole_number("the subbands of adaptive", setting.subbands, high=MAX_SUBBANDS)
        self._kinds, self._beams = 1 + memory, Beams(setting.array)
        self._model = model.tables((setting.layers, subbands, *self._beams.shape))
        self._to_delays = np.fft.ifft(np.eye(subbands), norm="ortho")
        self._last = np.zeros((setting.layers, subbands, *self._beams.shape), complex)
        self._alone = 1.0
        # The shortest report, which names one beam. Coding it also loads the kernels before they are needed.
        _, symbols, _ = coefficients.fit(self._last.ravel(), self._model, True, MAX_BITS, 0.0, 0.0, 0)
        coefficients.read(shortest := range_coder.write(symbols), self._model, True)
        self._fewest_bits = self._header_bits(False) + len(shortest) + 1
        self.bits = bits

    @property
    def bits(self) -> int:
        return self._bits

    @bits.setter
    def bits(self, budget: int) -> None:
        if whole_number("bits", budget, 0, MAX_BITS) < self._fewest_bits:
            raise InputError(
                f"{budget} bits cannot name even one beam: adaptive needs {self._fewest_bits} here"
            )
        self._bits = int(budget)

    def encode(self, H: np.ndarray) -> np.ndarray:
        V = self._beams.on_lattice(self.eigenvectors(H).transpose(1, 2, 0))
        is_fresh = self._kinds > 1 and _sgcs(V, self._last) > _STILL_FRESH * self._alone
        report = self._difference(V) if is_fresh and self._alone < _NEARLY_EXACT else None
        if report is None or not len(report.symbols):
            report = self._standalone(V)
            self._alone = report.sgcs
        if self._kinds > 1:
            self._remember(report.direction, report.size, report.points)
        header = [(0, self._kinds)] if report.size is None else [(1, self._kinds), (report.size, len(_SIZES))]
        header.append((report.direction, self._beams.directions))
        return np.concatenate([to_bits(header), range_coder.write(report.symbols)])

    def decode(self, bits: np.ndarray) -> np.ndarray:
        fields = FieldReader(bits)
        size = fields.read(len(_SIZES)) if fields.read(self._kinds) else None
        direction = fields.read(self._beams.directions)
        points, is_whole = coefficients.read(fields.rest(), self._model, size is None)
        if not is_whole or (size is None and not points[0]):
            raise FormatError("the report is cut or damaged")
        self._remember(direction, size, points)
        # Eigenvectors are orthonormal, so take the nearest vectors that are. That also fills an empty layer.
        left, _, right = np.linalg.svd(self._beams.on_antennas(self._last).transpose(1, 2, 0), False)
        return (left @ right).transpose(1, 2, 0)

    def _standalone(self, V: np.ndarray) -> _Report:
        direction = self._beams.direction_of(V)
        beams = self._beams.forward(V, direction)
        beams = beams * phases_of(beams[..., :1].conj())
        for _ in range(_SHRINKINGS):  # spend the subbands' free phases on making the taps sparse
            taps = self._to_delays @ beams
            power = taps.real**2 + taps.imag**2
            beams = _turned_to(beams, self._to_delays.conj() @ (taps * (power / (power + _WEAK_TAP))))
        taps = self._to_delays @ beams[0, :, 0]  # and then on making the strongest one real, at delay 0
        delay = np.abs(taps).argmax()
        turns = phases_of(self._to_delays[delay] * taps[delay].conj())
        return self._search(beams * turns[:, np.newaxis], None, direction)

    def _difference(self, V: np.ndarray) -> _Report:
        pair = np.array([_turned_to(V, self._last), _LEAK * self._last])
        direction = self._beams.direction_of(pair[0] - pair[1])
        target, prediction = self._beams.forward(pair, direction)
        return self._search(target, prediction, direction)

    def _search(self, target: np.ndarray, prediction: np.ndarray | None, direction: int) -> _Report:
        """The best report for beams (layers, subbands, beams). It has no symbols if none fits.

        Each subband's phase is free, so quantising alternates with turning the subbands towards the result.
        """
        stands_alone, known = prediction is None, 0 if prediction is None else prediction
        budget, octaves = self._bits - self._header_bits(not stands_alone), 4.0
        tried = []
        for reach, trials in _ROUNDS:
            values = (self._to_delays @ (target - known)).ravel()[self._model.order]
            values /= np.abs(values).max() or 1
            points, symbols, octaves = coefficients.fit(
                values, self._model, stands_alone, budget, octaves, reach, trials
            )
            change, size = self._on_subbands(points), None
            if not stands_alone:
                best_size = np.vdot(change, target - known).real / math.prod(change.shape[:2])
                size = int(np.abs(_SIZES - best_size).argmin())
                change *= _SIZES[size]
            decoded = known + change
            sgcs = _sgcs(target, decoded) if len(symbols) else -1
            tried.append(_Report(direction, size, points, symbols, sgcs))
            target = _turned_to(target, decoded)
        return max(tried, key=lambda report: report.sgcs)

    def _remember(self, direction: int, size: int | None, points: np.ndarray) -> None:
        change = self._beams.backward(self._on_subbands(points), direction)
        self._last = change if size is None else _LEAK * self._last + _SIZES[size] * change

    def _on_subbands(self, points: np.ndarray) -> np.ndarray:
        """(layers, subbands, beams), at a mean energy of 1 for a layer's subband."""
        layers, subbands = self._last.shape[:2]
        taps = np.empty_like(points)
        taps[self._model.order] = points * math.sqrt(layers * subbands / max(np.vdot(points, points).real, 1))
        return self._to_delays.conj() @ taps.reshape(layers, subbands, -1)

    def _header_bits(self, is_difference: bool) -> int:
        return width(self._kinds) + is_difference * width(len(_SIZES)) + width(self._beams.directions)


def _overlaps(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """(layers, subbands): first^H second, over all further axes."""
    return np.vecdot(first.reshape(*first.shape[:2], -1), second.reshape(*second.shape[:2], -1))


def _turned_to(V: np.ndarray, other: np.ndarray) -> np.ndarray:
    return (V.T * phases_of(_overlaps(V, other)).T).T


def _sgcs(V: np.ndarray, W: np.ndarray) -> float:
    shares = np.abs(_overlaps(V, W)) ** 2 / np.maximum(_overlaps(W, W).real, np.finfo(float).tiny)
    return float(shares.sum()) / shares.size
