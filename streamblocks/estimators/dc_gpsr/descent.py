"""The compiled DC-GPSR iteration. `reference.py` holds the same in plain NumPy, and is easier to read."""

from __future__ import annotations

import math

from streamblocks.estimators.compilation import step
from streamblocks.estimators.dc_gpsr import schedule
from streamblocks.estimators.dc_gpsr.active_set import (
    admit,
    count_above,
    drop_zeros,
    exempt_top,
    keep_top,
    score_beams,
)
from streamblocks.estimators.sparse import tuning
from streamblocks.estimators.sparse.columns import Job, Solution, finish_column, start_column
from streamblocks.estimators.sparse.lanes import lane_count, load, root, store, total, where, zeros
from streamblocks.estimators.sparse.least_squares import fit
from streamblocks.estimators.sparse.problem import Problem, Scratch, open_problem
from streamblocks.estimators.sparse.products import gather_gradient, move, probe, strongest_vacant
from streamblocks.estimators.sparse.tables import Tables


@step
def _project(p: Problem, active: int, alpha: float, rho: float) -> float:
    """d = shrink(x + alpha c) - x, where only penalised beams shrink, by alpha rho. Returns |d|^2."""
    gather_gradient(p, active)
    length = zeros(p.score)
    for k in range(0, active, lane_count(p.score)):
        x_re, x_im = load(p.x.re, k), load(p.x.im, k)
        re, im = x_re + alpha * load(p.local.re, k), x_im + alpha * load(p.local.im, k)
        size, cut = root(re * re + im * im), alpha * rho * load(p.penalised, k)
        factor = where(size > cut, 1 - cut / size, 0)
        d_re, d_im = re * factor - x_re, im * factor - x_im
        store(p.d.re, k, d_re)
        store(p.d.im, k, d_im)
        length += d_re * d_re + d_im * d_im
    return total(length)


@step
def _gradient_step(p: Problem, active: int, alpha: float, rho: float) -> tuple[float, float]:
    """One projected step. Returns the next Barzilai-Borwein step and the change in |r - A x|^2."""
    length = _project(p, active, alpha, rho)
    slope, curvature = probe(p, active)
    if not curvature > 0:
        return 1.0, 0.0
    # The objective changes by at most beta^2 curvature / 2 - beta length / alpha. Take the whole step,
    # which leaves exact zeros, if that is negative, and otherwise its minimum.
    beta = 1.0 if alpha * curvature < 2 * length else length / (alpha * curvature)
    move(p, active, beta)
    return min(length / curvature, schedule.LONGEST_STEP), beta * (beta * curvature - 2 * slope)


@step
def _choose_top(p: Problem, active: int, sparsity: int, rho: float, noise: float) -> tuple[int, float]:
    """Linearise the top-K norm at x. Returns K and the share of those beams that are weak."""
    score_beams(p, active, 0.0)
    if sparsity:
        top = min(sparsity, active)
    else:
        promoted = count_above(p, active, schedule.PROMOTION * schedule.PROMOTION * rho * rho)
        top = min(max(min(promoted, p.length * 2 // 3), 1), active)
    exempt_top(p, active, top)
    strong = count_above(p, active, schedule.WEAK * schedule.WEAK * noise)
    return top, max(top - strong, 0) / max(top, 1)


@step
def _descend(p: Problem, sparsity: int, energy: float, known_noise: float) -> Solution:
    rho = math.sqrt(strongest_vacant(p))
    exact, measured = energy * (tuning.EXACT * p.epsilon) * (tuning.EXACT * p.epsilon), energy
    if rho * rho <= exact:
        return Solution(0, energy, 0, True)
    highest_floor = math.log(schedule.SAMPLES_PER_FALSE_BEAM * max(p.antennas / p.length, 2.0))
    active = top = stalls = iteration = 0
    alpha, weak_share = 1.0, 0.0
    while True:
        iteration += 1
        noise = known_noise
        if active >= max(sparsity, 1):
            noise = max(noise, energy / max(p.freedom - active, 1.0))
        floor = math.sqrt(noise * (highest_floor - schedule.WEAK_DISCOUNT * min(2 * weak_share, 1.0)))
        stalls = stalls + 1 if floor > schedule.STALLED * rho else 0
        rho = min(rho, max(schedule.DECAY * rho, floor))

        full, before = top == active == sparsity > 0, active
        active = admit(p, active, rho)
        settled = full and active == before
        alpha, change = _gradient_step(p, active, alpha, rho)
        energy += change
        active = drop_zeros(p, active)
        top, weak_share = _choose_top(p, active, sparsity, rho, noise)

        stalled, capped = stalls >= schedule.MAX_STALLS, iteration >= schedule.MAX_ITERATIONS
        if stalled or capped or settled or energy < tuning.TRACKED_RANGE * measured:
            active, change = keep_top(p, active, top)
            energy, measured = fit(p, active, energy + change, measured)
            top, weak_share = _choose_top(p, active, sparsity, rho, noise)
            rival = strongest_vacant(p)
            unbeaten = active == sparsity and count_above(p, active, rival) == active
            converged = stalled or unbeaten or rival <= exact
            if converged or capped:
                return Solution(active, energy, iteration, converged)


def solve(tables: Tables, scratch: Scratch, job: Job) -> bool:
    """Returns False on meeting a sample that is not finite."""
    p = open_problem(tables, scratch)
    for column in range(job.samples.size // p.length):
        peak, energy, known_noise = start_column(p, tables, job, column)
        if not math.isfinite(energy):
            return False
        solution = _descend(p, job.sparsity, energy, known_noise)
        finish_column(p, tables, scratch, job, column, solution, peak, known_noise)
    return True
