"""The compiled DC-GPSR iteration. `reference.py` holds the same in plain NumPy, and is easier to read."""

from __future__ import annotations

import math

from streamblocks._jit.compilation import step
from streamblocks._jit.lanes import lane_count, load, root, store, total, where, zeros
from streamblocks.estimators.dc_gpsr import schedule, tuning
from streamblocks.estimators.dc_gpsr.active_set import (
    admit,
    caution,
    count_above,
    drop_zeros,
    exempt_top,
    keep_top,
    most_beams,
    noise_in,
    score_beams,
    weakness,
)
from streamblocks.estimators.dc_gpsr.finish import finish_column
from streamblocks.estimators.dc_gpsr.least_squares import fit
from streamblocks.estimators.dc_gpsr.problem import Job, Problem, Scratch, Solution, open_problem
from streamblocks.estimators.dc_gpsr.products import gather_gradient, move, probe, strongest_vacant
from streamblocks.estimators.dc_gpsr.start import start_column
from streamblocks.estimators.dc_gpsr.tables import Tables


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
def _choose_top(p: Problem, active: int, sparsity: int, rho: float) -> int:
    """Linearise the top-K norm at x. Returns K, which grows towards the sparsity as beams stand out."""
    score_beams(p, active, 0.0)
    level = rho * (schedule.PROMOTION if sparsity else schedule.FREE_PROMOTION)
    promoted, most = count_above(p, active, level * level), most_beams(p, sparsity)
    if promoted > most:
        exempt_top(p, active, most)
        return most
    for k in range(0, active, lane_count(p.score)):
        store(p.penalised, k, where(load(p.score, k) > level * level, zeros(p.score), 1))
    return promoted


@step
def _descend(p: Problem, sparsity: int, energy: float, known_noise: float) -> Solution:
    rho = math.sqrt(strongest_vacant(p))
    exact, measured = energy * (tuning.EXACT * p.epsilon) * (tuning.EXACT * p.epsilon), energy
    if rho * rho <= exact:
        return Solution(0, energy, 0, True)
    active = top = iteration = 0
    alpha, fitted_noise = 1.0, energy
    while True:
        iteration += 1
        noise = known_noise
        if active >= max(sparsity, 1):
            noise = max(noise, noise_in(p, active, energy))
        discount = schedule.WEAK_DISCOUNT * weakness(p, top, active, noise)
        floor = math.sqrt(noise * caution(p) * (schedule.SQUARED_FLOOR - discount))
        stalled = floor > schedule.STALLED * rho
        decay = schedule.FASTEST_DECAY + schedule.DECAY_PER_LOAD * active / p.length
        rho = min(rho, max(min(decay, schedule.SLOWEST_DECAY) * rho, floor))

        active = admit(p, active, rho)
        alpha, change = _gradient_step(p, active, alpha, rho)
        energy += change
        active = drop_zeros(p, active)
        earlier, top = top, _choose_top(p, active, sparsity, rho)

        # Fit once the top K are complete, the noise is reached, or `energy` is running out of digits.
        capped = iteration >= schedule.MAX_ITERATIONS
        if earlier < top == sparsity or stalled or capped or energy < tuning.TRACKED_RANGE * measured:
            active, change = keep_top(p, active, sparsity if sparsity else max(top, 1))
            energy, measured = fit(p, active, energy + change, measured)
            top = _choose_top(p, active, sparsity, rho)
            runner_up = strongest_vacant(p)
            margin = 1 + schedule.MARGIN * sparsity * sparsity / (p.length * p.length)
            unbeaten = active == sparsity and count_above(p, active, runner_up * margin) == active
            expected, fitted_noise = min(noise, fitted_noise), max(noise_in(p, active, energy), known_noise)
            filled = active >= sparsity or known_noise > 0
            at_floor = stalled and filled and fitted_noise >= schedule.PROGRESS * expected
            converged = unbeaten or at_floor or runner_up <= exact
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
