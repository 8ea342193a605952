"""Orthogonal least squares by Gram-Schmidt on rows of A^H A, which is a Cholesky update for every beam.

With e_k the orthonormal basis of the chosen columns, row k of `square` holds A^H e_k, `spare` holds
A^H (residual), and `vacant` holds the energy that each column has outside their span.
"""

from __future__ import annotations

import math

from streamblocks._jit.compilation import step
from streamblocks._jit.lanes import (
    lane_count,
    lane_numbers,
    largest,
    load,
    maximum,
    shifted,
    store,
    total,
    where,
    zeros,
)
from streamblocks.estimators.dc_gpsr import tuning
from streamblocks.estimators.dc_gpsr.active_set import caution, keep_top, most_beams, noise_in, weakness
from streamblocks.estimators.dc_gpsr.finish import finish_column
from streamblocks.estimators.dc_gpsr.least_squares import fit
from streamblocks.estimators.dc_gpsr.problem import Job, Matrix, Problem, Scratch, Solution, open_problem
from streamblocks.estimators.dc_gpsr.products import combine, gram_row
from streamblocks.estimators.dc_gpsr.start import start_column
from streamblocks.estimators.dc_gpsr.tables import Tables

# With no sparsity given, beam number k must explain ln(Nt / k) + _EVIDENCE noise variances; less, by up to
# _WEAK_DISCOUNT, when the beams so far are weak.
_EVIDENCE = 4.5
_WEAK_DISCOUNT = 2.3
# A greedy pick is never shrunk, so with few pilots this share of the bar is exempt from `caution`.
_LEAST_SHARE = 0.25


@step
def _best_beam(p: Problem) -> tuple[int, float, float]:
    """The beam that would explain the most energy, that energy, and the mean over all beams."""
    smallest = tuning.SMALLEST_PIVOT * p.epsilon
    best = best_beams = powers = weights = zeros(p.vacant)
    for j in range(0, p.adjoint.width, lane_count(p.vacant)):
        re, im, outside = load(p.spare.re, j), load(p.spare.im, j), load(p.vacant, j)
        power = re * re + im * im
        gain = where(outside > smallest, power / outside, 0)
        best_beams = where(gain > best, lane_numbers(p.vacant) + j, best_beams)
        best = maximum(best, gain)
        powers += power
        weights += where(power > 0, outside, 0)
    top = largest(best)
    return int(largest(where(best == top, best_beams, 0))), top, total(powers) / max(total(weights), smallest)


@step
def _add_beam(p: Problem, chosen: int, beam: int) -> None:
    basis = Matrix(p.square, p.adjoint.width, p.gram.planes)
    stride, is_complex = basis.planes * basis.width, basis.planes == 2
    for k in range(chosen):
        p.d.re[k] = basis.data[k * stride + beam]
        p.d.im[k] = -basis.data[k * stride + basis.width + beam] if is_complex else 0
    spanned = p.residual
    combine(basis, p.counting, chosen, p.d, spanned)
    gram, row = gram_row(p, beam), shifted(basis.data, chosen * stride)
    scale = 1 / math.sqrt(p.vacant[beam])
    a, b = p.spare.re[beam] * scale, p.spare.im[beam] * scale
    for j in range(0, basis.width, lane_count(row)):
        re, im = (load(gram.re, j) - load(spanned.re, j)) * scale, zeros(row)
        store(row, j, re)
        if is_complex:
            im = (load(gram.im, j) - load(spanned.im, j)) * scale
            store(row, basis.width + j, im)
        store(p.spare.re, j, load(p.spare.re, j) - a * re + b * im)
        store(p.spare.im, j, load(p.spare.im, j) - a * im - b * re)
        store(p.vacant, j, load(p.vacant, j) - re * re - im * im)
    p.beams[chosen], p.x.re[chosen], p.x.im[chosen], p.vacant[beam] = beam, 0, 0, 0


@step
def _pursue(p: Problem, sparsity: int, energy: float, known_noise: float) -> Solution:
    for j in range(0, p.adjoint.width, lane_count(p.vacant)):
        store(p.spare.re, j, load(p.c.re, j))
        store(p.spare.im, j, load(p.c.im, j))
    exact, left = energy * (tuning.EXACT * p.epsilon) * (tuning.EXACT * p.epsilon), energy
    with_spares = sparsity + sparsity // 2 if sparsity else p.antennas  # the weakest are dropped at the end
    chosen, most = 0, max(min(most_beams(p, 0), with_spares), sparsity)
    while chosen < most:
        beam, gain, mean_gain = _best_beam(p)
        noise = known_noise
        if chosen >= max(sparsity, 1):
            # `left` is the better measure of noise until subtraction has cost it its digits.
            noise = max(
                noise, noise_in(p, chosen, left) if left > tuning.TRACKED_RANGE * energy else mean_gain
            )
        evidence = math.log(p.antennas / (chosen + 1)) + _EVIDENCE
        if chosen < sparsity:
            evidence = 1.0
        elif not sparsity:
            evidence -= _WEAK_DISCOUNT * weakness(p, chosen, chosen, noise)
            evidence *= _LEAST_SHARE + (1 - _LEAST_SHARE) * caution(p)
        if gain <= max(exact, noise * evidence):
            break
        _add_beam(p, chosen, beam)
        store(p.score, chosen, where(lane_numbers(p.score) == 0, zeros(p.score) + gain, -1))
        chosen, left = chosen + 1, left - gain
    left, measured = fit(p, chosen, energy, energy)
    if chosen <= sparsity or not sparsity:
        return Solution(chosen, left, chosen, True)
    kept, change = keep_top(p, chosen, sparsity)
    return Solution(kept, fit(p, kept, left + change, max(measured, left + change))[0], chosen, True)


def solve(tables: Tables, scratch: Scratch, job: Job) -> bool:
    """Returns False on meeting a sample that is not finite."""
    p = open_problem(tables, scratch)
    for column in range(job.samples.size // p.length):
        peak, energy, known_noise = start_column(p, tables, job, column)
        if not math.isfinite(energy):
            return False
        solution = _pursue(p, job.sparsity, energy, known_noise)
        finish_column(p, tables, scratch, job, column, solution, peak, known_noise)
    return True
