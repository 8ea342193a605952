"""A column's way into a solver and out of it: scaling, the last shrinkage, and the burst's report."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from streamblocks.estimators.compilation import step
from streamblocks.estimators.sparse import tuning
from streamblocks.estimators.sparse.lanes import (
    address,
    lane_count,
    largest,
    load,
    maximum,
    shifted,
    store,
    total,
    zeros,
)
from streamblocks.estimators.sparse.problem import Pointer, Problem, Scratch
from streamblocks.estimators.sparse.products import combine
from streamblocks.estimators.sparse.tables import Tables


class Job(NamedTuple):
    """One call. The arrays are flat and contiguous; the last four have an entry a burst."""

    samples: np.ndarray
    columns_per_burst: int
    sparsity: int  # 0: pick from the data
    known_noise: float  # negative: not known
    channel: np.ndarray
    iterations: np.ndarray
    converged: np.ndarray
    noise_var: np.ndarray
    predicted_nmse: np.ndarray


class Solution(NamedTuple):
    """What a solver says of the least-squares fit that it left in the `Problem`."""

    active: int
    energy: float  # |r - A x|^2
    iterations: int
    converged: bool


@step
def _damp(p: Problem, re: Pointer, im: Pointer) -> None:
    """r -= v (v^H r) for v = re + j im."""
    n = lane_count(re)
    sum_re = sum_im = zeros(re)
    for i in range(0, p.columns.width, n):
        sum_re += load(re, i) * load(p.r.re, i) + load(im, i) * load(p.r.im, i)
        sum_im += load(re, i) * load(p.r.im, i) - load(im, i) * load(p.r.re, i)
    a, b = total(sum_re), total(sum_im)
    for i in range(0, p.columns.width, n):
        store(p.r.re, i, load(p.r.re, i) - a * load(re, i) + b * load(im, i))
        store(p.r.im, i, load(p.r.im, i) - a * load(im, i) - b * load(re, i))


@step
def _normalise(p: Problem, tiny: float) -> float:
    """Divide r by its largest part, which is returned, so that no square overflows or vanishes."""
    n = lane_count(p.r.re)
    peaks = zeros(p.r.re)
    for i in range(0, p.columns.width, n):
        re, im = load(p.r.re, i), load(p.r.im, i)
        peaks = maximum(maximum(maximum(re, 0 - re), maximum(im, 0 - im)), peaks)
    peak = max(largest(peaks), tiny)
    for i in range(0, p.columns.width, n):
        store(p.r.re, i, load(p.r.re, i) * (1 / peak))
        store(p.r.im, i, load(p.r.im, i) * (1 / peak))
    return peak


@step
def start_column(p: Problem, tables: Tables, job: Job, column: int) -> tuple[float, float, float]:
    """Load r, with no beam active.

    Returns what r was divided by, then |r|^2 (not finite if a sample is not) and the known noise variance
    (or 0) on the new scale.
    """
    n, width = lane_count(p.r.re), p.columns.width
    samples = shifted(address(job.samples), 2 * column * p.length)
    for i in range(p.length // n * n, width, n):
        store(p.r.re, i, 0)
        store(p.r.im, i, 0)
    for i in range(p.length):
        p.r.re[i], p.r.im[i] = samples[2 * i], samples[2 * i + 1]
    peak = _normalise(p, tables.tiny)
    for direction in range(tables.damped.shape[0]):
        first = shifted(address(tables.damped), 2 * direction * width)
        _damp(p, first, shifted(first, width))
    energy = zeros(p.r.re)
    for i in range(0, width, n):
        energy += load(p.r.re, i) * load(p.r.re, i) + load(p.r.im, i) * load(p.r.im, i)
    combine(p.adjoint, p.counting, p.length, p.r, p.c)
    for j in range(0, p.adjoint.width, n):
        store(p.vacant, j, 1)
    deviation = min(math.sqrt(max(job.known_noise, 0.0)) / peak, 1e10)
    return peak, total(energy), deviation * deviation


@step
def _write_beams(
    p: Problem, tables: Tables, active: int, noise: float, scale: float, channel: Pointer
) -> tuple[float, float, float]:
    """Shrink the beams that barely stand out from the noise, and write h.

    Returns |h|^2 and its variance, both before scaling, and the number of marginal beams.
    """
    gains, doubts = address(tables.gains), address(tables.doubts)
    for j in range(2 * p.antennas):
        channel[j] = 0
    bar = tuning.SELECTION_BIAS * math.log(p.antennas / max(active, 1))
    power = error = marginal = 0.0
    for k in range(active):
        beam, re, im = p.beams[k], float(p.x.re[k]), float(p.x.im[k])
        strength, variance = re * re + im * im + 1e-100, noise * p.variance[k]
        shortfall, nearness = (
            (bar + doubts[beam]) * variance / strength,
            tuning.MARGINAL * variance / strength,
        )
        kept = max(1 - shortfall * shortfall, 0.0) * gains[beam]
        channel[2 * beam], channel[2 * beam + 1] = re * (kept * scale), im * (kept * scale)
        power += kept * kept * strength
        error += kept * kept * variance
        marginal += 1 - 1 / (1 + nearness * nearness)
    return power, error, marginal


@step
def finish_column(
    p: Problem,
    tables: Tables,
    scratch: Scratch,
    job: Job,
    column: int,
    solution: Solution,
    peak: float,
    known: float,
) -> None:
    """Write the column's channel, and fold it into its burst's report."""
    unexplained = solution.energy / max(p.freedom - solution.active, 1.0)
    noise = max(unexplained, known)
    channel = shifted(address(job.channel), 2 * column * p.antennas)
    power, error, marginal = _write_beams(p, tables, solution.active, noise, peak / tables.scale, channel)
    error += noise * tuning.MISSED_PER_MARGINAL * marginal * tables.typical_gain**2

    burst, position = divmod(column, job.columns_per_burst)
    iterations, converged, noise_var, sums = (
        job.iterations,
        job.converged,
        job.noise_var,
        address(scratch.sums),
    )
    if position == 0:
        iterations[burst], converged[burst], noise_var[burst] = 0, True, 0.0
        sums[0] = sums[1] = sums[2] = 0.0
    iterations[burst] = max(iterations[burst], solution.iterations)
    converged[burst] &= solution.converged
    if job.known_noise < 0:
        noise_var[burst] += unexplained * peak * peak / job.columns_per_burst
    else:
        noise_var[burst] = job.known_noise
    # The sums are kept relative to the largest column so far, since squares of raw values can overflow.
    reference = max(sums[0], peak)
    old, new = sums[0] / reference, peak / reference
    sums[0], sums[1], sums[2] = (
        reference,
        sums[1] * old * old + error * new * new,
        sums[2] * old * old + power * new * new,
    )
    job.predicted_nmse[burst] = sums[1] / (sums[1] + sums[2]) if sums[1] > 0 else 0.0
