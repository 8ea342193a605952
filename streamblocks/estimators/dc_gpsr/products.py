"""Products with A, A^H and A^H A, and the moves of x that they keep the gradient in step with."""

from __future__ import annotations

from streamblocks._jit.compilation import shared_step, step
from streamblocks._jit.lanes import (
    lane_count,
    largest,
    load,
    maximum,
    shifted,
    store,
    total,
    zeros,
)
from streamblocks.estimators.dc_gpsr.problem import Matrix, Pointer, Problem, Split


@shared_step
def combine(matrix: Matrix, rows: Pointer, count: int, weights: Split, out: Split) -> None:
    """out = sum over k < count of weights[k] matrix[rows[k]]. Most of the time is spent here.

    Eight sums stay in registers while the rows stream past, which keeps the multipliers full.
    """
    n = lane_count(matrix.data)
    for start in range(0, matrix.width, 4 * n):
        re0 = re1 = re2 = re3 = im0 = im1 = im2 = im3 = zeros(matrix.data)
        for plane in range(matrix.planes - 1, -1, -1):
            tile = shifted(matrix.data, plane * matrix.width + start)
            for k in range(count):
                row = shifted(tile, rows[k] * matrix.planes * matrix.width)
                m0, m1, m2, m3 = load(row, 0), load(row, n), load(row, 2 * n), load(row, 3 * n)
                a, b = weights.re[k], weights.im[k]
                re0, re1, re2, re3 = re0 + a * m0, re1 + a * m1, re2 + a * m2, re3 + a * m3
                im0, im1, im2, im3 = im0 + b * m0, im1 + b * m1, im2 + b * m2, im3 + b * m3
            if plane:  # the imaginary parts came first: multiply their sum by j
                re0, re1, re2, re3, im0, im1, im2, im3 = (
                    0 - im0,
                    0 - im1,
                    0 - im2,
                    0 - im3,
                    re0,
                    re1,
                    re2,
                    re3,
                )
        store(out.re, start, re0)
        store(out.re, start + n, re1)
        store(out.re, start + 2 * n, re2)
        store(out.re, start + 3 * n, re3)
        store(out.im, start, im0)
        store(out.im, start + n, im1)
        store(out.im, start + 2 * n, im2)
        store(out.im, start + 3 * n, im3)


@step
def gram_row(p: Problem, beam: int) -> Split:
    """A^H A[:, beam]. With a real A only `re` counts. May overwrite `push`."""
    matrix = p.gram if p.has_gram else p.columns
    first = shifted(matrix.data, beam * matrix.planes * matrix.width)
    if p.has_gram:
        return Split(first, shifted(first, matrix.width))
    column = Split(first, shifted(first, matrix.width * (matrix.planes - 1)))
    combine(p.adjoint, p.counting, p.length, column, p.push)
    return p.push


@step
def probe(p: Problem, active: int) -> tuple[float, float]:
    """push = A^H A d. Returns the slope Re d^H c and the curvature |A d|^2 along d."""
    if p.has_gram:
        combine(p.gram, p.beams, active, p.d, p.push)
    else:
        combine(p.columns, p.beams, active, p.d, p.residual)
        combine(p.adjoint, p.counting, p.length, p.residual, p.push)
    slope = curvature = 0.0
    for k in range(active):
        beam = p.beams[k]
        slope += p.d.re[k] * p.c.re[beam] + p.d.im[k] * p.c.im[beam]
        curvature += p.d.re[k] * p.push.re[beam] + p.d.im[k] * p.push.im[beam]
    return slope, curvature


@step
def move(p: Problem, active: int, beta: float) -> None:
    """x += beta d, after `probe`."""
    n = lane_count(p.c.re)
    for k in range(0, active, n):
        store(p.x.re, k, load(p.x.re, k) + beta * load(p.d.re, k))
        store(p.x.im, k, load(p.x.im, k) + beta * load(p.d.im, k))
    for j in range(0, p.adjoint.width, n):
        store(p.c.re, j, load(p.c.re, j) - beta * load(p.push.re, j))
        store(p.c.im, j, load(p.c.im, j) - beta * load(p.push.im, j))


@step
def refresh(p: Problem, active: int) -> float:
    """Take c from the samples, free of the rounding that moves gather. Returns |r - A x|^2."""
    combine(p.columns, p.beams, active, p.x, p.residual)
    energy = zeros(p.r.re)
    for i in range(0, p.columns.width, lane_count(p.r.re)):
        re, im = load(p.r.re, i) - load(p.residual.re, i), load(p.r.im, i) - load(p.residual.im, i)
        store(p.residual.re, i, re)
        store(p.residual.im, i, im)
        energy += re * re + im * im
    combine(p.adjoint, p.counting, p.length, p.residual, p.c)
    return total(energy)


@step
def gather_gradient(p: Problem, active: int) -> None:
    """local = c on the active beams. Clears the rest of the last register of `local` and `x`."""
    for k in range(active):
        p.local.re[k], p.local.im[k] = p.c.re[p.beams[k]], p.c.im[p.beams[k]]
    for vector in (p.local.re, p.local.im, p.x.re, p.x.im):
        store(vector, active, 0)


@step
def strongest_vacant(p: Problem) -> float:
    """The largest |c|^2 of a beam that is not active."""
    peak = zeros(p.c.re)
    for j in range(0, p.adjoint.width, lane_count(p.c.re)):
        re, im = load(p.c.re, j), load(p.c.im, j)
        peak = maximum(peak, (re * re + im * im) * load(p.vacant, j))
    return largest(peak)
