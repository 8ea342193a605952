"""A record of every iteration of one problem."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from streamblocks._checks import finite_array
from streamblocks.errors import InputError


@dataclass(eq=False)
class Trace:
    """One entry an iteration, inner ones included, in the units of your S and R. Entry 0 is the start.

    channel:      (entries, Nt), the iterates
    objective:    |r - S h|^2 / 2 + rho (|x|_1 - |x|_{K,1}), with x = [Re h; Im h]; K = 0 for the l1 methods
    l1_objective: |r - S h|^2 / 2 + rho |x|_1
    rho:          the value in force, which falls in stages unless you fix it
    outer:        True where an outer iteration ended; everywhere for the single-loop methods
    """

    channel: np.ndarray
    objective: np.ndarray
    l1_objective: np.ndarray
    rho: np.ndarray
    outer: np.ndarray

    def error(self, truth: ArrayLike) -> np.ndarray:
        """|h - truth|^2 / |truth|^2 of each iterate. It is scored afterwards, so no solver sees `truth`."""
        true = finite_array("truth", truth)
        if true.shape != self.channel.shape[1:] or not true.any():
            raise InputError(f"truth must have shape {self.channel.shape[1:]} and not be all zero")
        return (np.abs(self.channel - true) ** 2).sum(axis=1) / (np.abs(true) ** 2).sum()
