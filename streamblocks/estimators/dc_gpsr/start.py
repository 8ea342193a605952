"""A column's way into a solver: scaling, damping and the first gradient."""

from __future__ import annotations

import math

from streamblocks._jit.compilation import step
from streamblocks._jit.lanes import (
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
from streamblocks.estimators.dc_gpsr.problem import Job, Pointer, Problem
from streamblocks.estimators.dc_gpsr.products import combine
from streamblocks.estimators.dc_gpsr.tables import Tables

_LOUDEST_NOISE = 1e10  # a deviation, over the largest sample, whose square still fits single precision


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
    deviation = min(math.sqrt(max(job.known_noise, 0.0)) / peak, _LOUDEST_NOISE)
    return peak, total(energy), deviation * deviation
