"""The indices of an enhanced Type II report, and the precoder that they stand for."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from streamblocks._checks import whole_number
from streamblocks.errors import InputError
from streamblocks.feedback.codec import Setting
from streamblocks.feedback.panel import Panel

# Table 5.2.2.2.5-1: L, p for one or two layers, p for three or four, and beta.
_COMBINATIONS = {
    1: (2, 1 / 4, 1 / 8, 1 / 4),
    2: (2, 1 / 4, 1 / 8, 1 / 2),
    3: (4, 1 / 4, 1 / 8, 1 / 4),
    4: (4, 1 / 4, 1 / 8, 1 / 2),
    5: (4, 1 / 4, 1 / 4, 3 / 4),
    6: (4, 1 / 2, 1 / 4, 1 / 2),
    7: (6, 1 / 4, 0, 1 / 2),
    8: (6, 1 / 4, 0, 3 / 4),
}
_FEWEST_PORTS = {2: 4, 4: 8, 6: 32}  # for each L

REFERENCE_AMPLITUDES = 2 ** ((np.arange(16) - 15) / 4)
"""Of a polarisation, by k1: Table 5.2.2.2.5-2. k1 = 0 is reserved."""
AMPLITUDES = 2 ** ((np.arange(8) - 7) / 2)
"""Of a coefficient, by k2: Table 5.2.2.2.5-3."""
PHASES = 16
UNREPORTED = -1
"""The k2 of a coefficient whose bit in the bitmap is 0."""


class Layer(NamedTuple):
    """n3:        (M,) the delays, rising from 0
    strongest: the row of the strongest coefficient, which is at delay 0 and has the value 1
    k1:        (2,) each polarisation's reference amplitude
    k2, c:     (2 L, M) each coefficient's amplitude and phase. The rows count polarisations, then beams
    """

    n3: np.ndarray
    strongest: int
    k1: np.ndarray
    k2: np.ndarray
    c: np.ndarray

    def weights(self, subbands: int) -> np.ndarray:
        """(2 L, subbands): of each beam on each polarisation."""
        amplitudes = (
            REFERENCE_AMPLITUDES[self.k1].repeat(len(self.k2) // 2)[:, np.newaxis] * AMPLITUDES[self.k2]
        )
        coefficients = amplitudes * np.exp(2j * np.pi / PHASES * self.c) * (self.k2 != UNREPORTED)
        return coefficients @ np.exp(2j * np.pi / subbands * np.outer(self.n3, np.arange(subbands)))


class Pmi(NamedTuple):
    """rotation: q1 O2 + q2
    beams:    (L,) rising, each N1 n2 + n1
    """

    rotation: int
    beams: np.ndarray
    layers: list[Layer]


class Codebook:
    """L beams, M of the N3 delays, and at most K0 coefficients in a layer and `most_coefficients` in all."""

    def __init__(self, setting: Setting, combination: int) -> None:
        self.panel, self.layers, self.N3 = Panel(setting, "etype2"), setting.layers, setting.subbands
        self.L, p_low, p_high, beta = _COMBINATIONS[whole_number("combination", combination, high=8)]
        name = f"etype2:combination={combination}"
        if setting.antennas < _FEWEST_PORTS[self.L]:
            raise InputError(f"{name} needs at least {_FEWEST_PORTS[self.L]} ports, not {setting.antennas}")
        self.M = math.ceil((p_low if self.layers <= 2 else p_high) * self.N3)
        self.K0 = math.ceil(beta * 2 * self.L * math.ceil(p_low * self.N3))
        self.most_coefficients = min(self.layers, 2) * self.K0
        if not self.M or self.most_coefficients < self.layers:
            raise InputError(f"{name} cannot report {self.layers} layers on {self.N3} subbands")
        self.sites, self.rotations = self.panel.N1 * self.panel.N2, self.panel.O1 * self.panel.O2
        q1, q2 = np.divmod(np.arange(self.rotations)[:, np.newaxis], self.panel.O2)
        n2, n1 = np.divmod(np.arange(self.sites), self.panel.N1)
        self.bases = self.panel.beams(self.panel.O1 * n1 + q1, self.panel.O2 * n2 + q2)
        """(rotations, beams, sites)"""

    def precoder(self, pmi: Pmi) -> np.ndarray:
        """(Nt, layers, subbands): Table 5.2.2.2.5-5, without its scale."""
        weights = np.array([layer.weights(self.N3) for layer in pmi.layers])
        W = self.bases[pmi.rotation, pmi.beams].T @ weights.reshape(self.layers, 2, self.L, self.N3)
        return self.panel.on_antennas(W.reshape(self.layers, -1, self.N3).swapaxes(0, 1))
