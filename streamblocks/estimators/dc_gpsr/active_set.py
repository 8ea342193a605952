"""The working set: the beams that are not zero, and which of them are the top K."""

from __future__ import annotations

import math

from streamblocks._jit.compilation import step
from streamblocks._jit.lanes import (
    bit_count,
    bits,
    lane_count,
    lane_numbers,
    load,
    lowest_bit,
    store,
    where,
    zeros,
)
from streamblocks.estimators.dc_gpsr import tuning
from streamblocks.estimators.dc_gpsr.problem import Problem
from streamblocks.estimators.dc_gpsr.products import gather_gradient, move, probe
from streamblocks.estimators.dc_gpsr.tables import TILE


@step
def most_beams(p: Problem, sparsity: int) -> int:
    """The limit on K. With no sparsity given, a third of the pilots are left to measure the noise."""
    return sparsity if sparsity else min(max(p.length * 2 // 3, 1), p.antennas)


@step
def noise_in(p: Problem, active: int, energy: float) -> float:
    """The noise variance that a residual of this energy points to."""
    return max(energy, 0.0) / max(p.freedom - active, 1.0)


@step
def caution(p: Problem) -> float:
    """The share of its usual height at which the bar for a new beam stands."""
    return min(max(math.sqrt(p.length / tuning.FEW_PILOTS), tuning.LEAST_CAUTION), 1.0)


@step
def admit(p: Problem, active: int, rho: float) -> int:
    """Add the beams that the projection would move off zero: those with |c| > rho. Returns the new count."""
    for tile in range(0, p.adjoint.width, TILE):
        entering = 0
        for offset in range(0, TILE, lane_count(p.c.re)):
            re, im = load(p.c.re, tile + offset), load(p.c.im, tile + offset)
            entering |= bits((re * re + im * im) * load(p.vacant, tile + offset) > rho * rho) << offset
        while entering:
            beam = tile + lowest_bit(entering)
            entering &= entering - 1
            p.beams[active], p.vacant[beam] = beam, 0
            p.x.re[active], p.x.im[active], p.penalised[active] = 0, 0, 1
            active += 1
    return active


@step
def drop_zeros(p: Problem, active: int) -> int:
    """Remove the beams at zero, keeping the order of the rest. Returns the new count."""
    kept = 0
    for k in range(active):
        beam, re, im = p.beams[k], p.x.re[k], p.x.im[k]
        zero = (re == 0) & (im == 0)
        p.beams[kept], p.x.re[kept], p.x.im[kept], p.vacant[beam] = beam, re, im, zero
        kept += 1 - zero
    return kept


@step
def score_beams(p: Problem, active: int, lookahead: float) -> None:
    """score = |x + lookahead local|^2, and -1 in the rest of the last register."""
    for k in range(0, active, lane_count(p.score)):
        re = load(p.x.re, k) + lookahead * load(p.local.re, k)
        im = load(p.x.im, k) + lookahead * load(p.local.im, k)
        store(p.score, k, where(lane_numbers(p.score) < active - k, re * re + im * im, -1))


@step
def count_above(p: Problem, active: int, level: float) -> int:
    count = 0
    for k in range(0, active, lane_count(p.score)):
        count += bit_count(bits(load(p.score, k) > level))
    return count


@step
def weakness(p: Problem, top: int, active: int, noise: float) -> float:
    """From 0 when all the `top` highest scores stand clear of the noise, to 1 when half or more do not."""
    weak = max(top - count_above(p, active, tuning.WEAK * noise), 0)
    return min(2 * weak / max(top, 1), 1.0)


@step
def exempt_top(p: Problem, active: int, top: int) -> None:
    """Lift the penalty from the `top` highest scores. Of equal scores the earlier wins."""
    for k in range(0, active, lane_count(p.score)):
        scores, positions = load(p.score, k), lane_numbers(p.score) + k
        rank = zeros(p.score)
        for rival in range(active):
            ahead = where(positions > rival, where(scores > p.score[rival], rank, rank + 1), rank)
            rank = where(scores < p.score[rival], rank + 1, ahead)
        store(p.penalised, k, where(rank < top, zeros(p.score), 1))


@step
def keep_top(p: Problem, active: int, top: int) -> tuple[int, float]:
    """Zero all but `top` beams. Returns the new count and the change in |r - A x|^2.

    The choice goes by |x + c|, which undoes the shrinkage that holds penalised beams back.
    """
    if top >= active:
        return active, 0.0
    gather_gradient(p, active)
    score_beams(p, active, 1.0)
    exempt_top(p, active, top)
    for k in range(0, active, lane_count(p.score)):
        store(p.d.re, k, 0 - load(p.x.re, k) * load(p.penalised, k))
        store(p.d.im, k, 0 - load(p.x.im, k) * load(p.penalised, k))
    slope, curvature = probe(p, active)
    move(p, active, 1.0)
    return drop_zeros(p, active), curvature - 2 * slope
