"""The probability of each coefficient, given those before it. Whole numbers make it the same on any machine.

A coefficient is a Gaussian integer. Its shell k = |re| + |im| follows a Student law in the plane,
P(shell >= k) = s / (s + n_k), where n_k = 2 k^2 - 2 k + 1 points lie inside shell k. The 4 k points of a
shell are equally likely. log s is a prior, plus a term for each group that the coefficient is in.
After each coefficient those terms take an online Newton step on its log-likelihood.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from streamblocks._jit.compilation import routine, step

TOTAL = 1 << 30
"""Stands for a probability of 1."""
SHELLS = 1 << 12

_BITS = 12
_ONE = 1 << _BITS  # of the fixed-point numbers; logarithms are to base 2
_TERM, _PRECISION = range(2)  # the rows of the state
_LOG_RANGE = -_BITS * _ONE, 20 * _ONE  # of s, so that TOTAL s fits 63 bits


def _fixed(value: float) -> int:
    return round(value * _ONE)


# Fitted to urban-macro and Saleh-Valenzuela channels. They are part of the format of a report.
_FIRST, _OTHERS = _fixed(4.8), _fixed(-4.2)  # log s of the strongest coefficient, and of the others
_FOLLOWS_FIRST = _fixed(0.85)  # the others' s rises as this power of the strongest one's energy
_BEAM_DECAY, _DELAY_DECAY = _fixed(1.8), _fixed(1.35)  # s falls as these powers of the distance from it
_OTHER_POLARISATION = _fixed(-1.0)  # added to log s
# For each kind of group: the axes in which its members agree, and the prior precision of its term.
_GROUPS = (
    (("layer", "polarisation", "row", "column"), _fixed(0.5)),
    (("delay", "row", "column"), _fixed(0.35)),
    (("layer", "delay"), _fixed(0.55)),
    (("row",), _fixed(0.8)),
    (("column",), _fixed(0.8)),
    (("layer", "polarisation"), _fixed(3.0)),
)
_NO_NEWS = _fixed(0.02)  # the gradient of a zero that was all but certain. Skipping those halves the time
_AXES = "layer", "delay", "polarisation", "row", "column"
_KINDS = len(_GROUPS)


class Tables(NamedTuple):
    """With a row for each coefficient in coding order, which is by falling prior.

    order:      flat indices into the coefficients
    prior:      log s
    groups:     the terms that it shares with others, as indices into `precision`
    """

    order: np.ndarray
    prior: np.ndarray
    groups: np.ndarray
    precision: np.ndarray


def tables(shape: tuple[int, ...]) -> Tables:
    """For coefficients (layers, delays, polarisations, rows, columns), the strongest of them first."""
    sizes = dict(zip(_AXES, shape, strict=True))
    at = dict(zip(_AXES, np.indices(shape).reshape(len(shape), -1), strict=True))
    logs = np.array([_log2.py_func(1 + distance) for distance in range(max(shape))])
    apart = {axis: logs[np.minimum(at[axis], sizes[axis] - at[axis])] for axis in _AXES}
    prior = _OTHERS - (
        _BEAM_DECAY * (apart["row"] + apart["column"]) + _DELAY_DECAY * apart["delay"] >> _BITS
    )
    prior += _OTHER_POLARISATION * at["polarisation"]
    prior[0] = _FIRST
    order = np.argsort(-prior, kind="stable")

    groups = []
    precisions: list[int] = []
    for axes, precision in _GROUPS:
        counts = [sizes[axis] for axis in axes]
        groups.append(len(precisions) + np.ravel_multi_index([at[axis] for axis in axes], counts))
        precisions += [precision] * math.prod(counts)
    return Tables(order, prior[order], np.column_stack(groups)[order], np.array(precisions))


@routine
def start(model: Tables) -> np.ndarray:
    """What is learned within one report: each group's term, and under it that term's precision."""
    state = np.zeros((2, len(model.precision)), np.int64)
    for group, precision in enumerate(model.precision):
        state[_PRECISION, group] = precision
    return state


@step
def scale_of(model: Tables, state: np.ndarray, index: int) -> int:
    """s in fixed point, with 2^x taken as linear between whole x."""
    log = model.prior[index]
    for kind in range(_KINDS):
        log += state[_TERM, model.groups[index, kind]]
    log = min(max(log, _LOG_RANGE[0]), _LOG_RANGE[1]) + _BITS * _ONE
    return (_ONE + (log & (_ONE - 1))) << (log >> _BITS) >> _BITS


@step
def tail(scale: int, shell: int) -> int:
    """P(this shell or a higher one), out of TOTAL. Every shell gets at least 1."""
    if shell == 0 or shell >= SHELLS:
        return TOTAL if shell == 0 else 0
    return (TOTAL - SHELLS) * scale // (scale + _points_inside(shell) * _ONE) + SHELLS - shell


@step
def learn(model: Tables, state: np.ndarray, index: int, shell: int, low: int, high: int) -> None:
    """From a coefficient whose shell had the interval [low, high)."""
    if index == 0:  # the strongest shows how fine the step is. The last groups, between them, hold all others
        for group in range(model.groups[0, -1], state.shape[1]):
            state[_TERM, group] = _FOLLOWS_FIRST * _log2(_points_inside(shell + 1)) >> _BITS
        return
    # The law is logistic in log s, and this is the gradient of an interval's log-likelihood.
    gradient = (TOTAL - low - high) * _ONE // TOTAL
    if abs(gradient) < _NO_NEWS:
        return
    for kind in range(_KINDS):
        group = model.groups[index, kind]
        state[_PRECISION, group] += gradient * gradient >> _BITS
        state[_TERM, group] += gradient * _ONE // state[_PRECISION, group]


@step
def _log2(number: int) -> int:
    """In fixed point, and linear between powers of two."""
    whole = 0
    while number >> whole > 1:
        whole += 1
    return (whole - 1) * _ONE + (number * _ONE >> whole)


@step
def _points_inside(shell: int) -> int:
    return 2 * shell * (shell - 1) + 1
