"""The exact least-squares fit on the active beams."""

from __future__ import annotations

from streamblocks._jit.compilation import shared_step, step
from streamblocks._jit.lanes import (
    lane_count,
    lane_numbers,
    load,
    shifted,
    store,
    total,
    where,
    zeros,
)
from streamblocks.estimators.dc_gpsr import tuning
from streamblocks.estimators.dc_gpsr.problem import Matrix, Problem
from streamblocks.estimators.dc_gpsr.products import combine, gather_gradient, gram_row, move, probe, refresh
from streamblocks.estimators.dc_gpsr.tables import TILE


@step
def _gather_gram(p: Problem, active: int) -> Matrix:
    """The active beams' part of A^H A, transposed."""
    n = lane_count(p.square)
    block = Matrix(p.square, (active + TILE - 1) // TILE * TILE, p.gram.planes)
    for i in range(active):
        source = gram_row(p, p.beams[i])
        for plane in range(block.planes):
            part = source.im if plane else source.re
            row = shifted(block.data, (i * block.planes + plane) * block.width)
            store(row, (active - 1) // n * n, 0)
            for k in range(active):
                row[k] = part[p.beams[k]]
    return block


@step
def _eliminate(block: Matrix, size: int, k: int, start: int, reciprocal: float) -> None:
    """Gauss-Jordan's step for pivot k, in place, on the register of each row that begins at `start`."""
    stride = block.planes * block.width
    re, im = shifted(block.data, start), shifted(block.data, start + block.width)
    on_pivot = lane_numbers(re) == k - start
    pivot_re = where(on_pivot, 1, load(re, k * stride)) * reciprocal
    if block.planes == 1:
        for at in range(0, size * stride, stride):
            store(re, at, where(on_pivot, 0, load(re, at)) - block.data[at + k] * pivot_re)
    else:
        pivot_im = where(on_pivot, 0, load(im, k * stride)) * reciprocal
        for at in range(0, size * stride, stride):
            a, b = block.data[at + k], block.data[at + k + block.width]
            store(re, at, where(on_pivot, 0, load(re, at)) - a * pivot_re + b * pivot_im)
            store(im, at, where(on_pivot, 0, load(im, at)) - a * pivot_im - b * pivot_re)
        store(im, k * stride, pivot_im)
    store(re, k * stride, pivot_re)


@step
def _is_sound(block: Matrix, k: int, pivot: float, epsilon: float) -> bool:
    """Whether pivot k stands clear of rounding, which the weights of the earlier beams in its row amplify."""
    weights = zeros(block.data)
    for plane in range(block.planes):
        row = shifted(block.data, (k * block.planes + plane) * block.width)
        for i in range(0, k, lane_count(row)):
            weights += where(lane_numbers(row) < k - i, load(row, i) * load(row, i), 0)
    return pivot > epsilon * (tuning.SMALLEST_PIVOT + tuning.PIVOT_GROWTH * total(weights))


@step
def _invert(block: Matrix, size: int, epsilon: float) -> None:
    """In place. A beam that the earlier ones already span gets a zero row and column."""
    n = lane_count(block.data)
    for k in range(size):
        pivot = block.data[k * block.planes * block.width + k]
        reciprocal = 1 / pivot if _is_sound(block, k, pivot, epsilon) else 0.0
        # Column k holds the multipliers, so its register goes last.
        last = start = k // n * n
        while True:
            start = start + n if start + n < size else 0
            _eliminate(block, size, k, start, reciprocal)
            if start == last:
                break


@shared_step
def fit(p: Problem, active: int, energy: float, measured: float) -> tuple[float, float]:
    """Move x to the least-squares solution, and fill `variance`.

    `energy` is |r - A x|^2 as tracked through the moves, and `measured` its last value taken from the
    samples. Both are returned, updated.
    """
    inverse = _gather_gram(p, active)
    _invert(inverse, active, p.epsilon)
    for k in range(active):
        p.variance[k] = inverse.data[k * inverse.planes * inverse.width + k]
    for refinement in range(tuning.MAX_REFINEMENTS + 1):
        gather_gradient(p, active)
        combine(inverse, p.counting, active, p.local, p.d)
        slope, curvature = probe(p, active)
        if 0 < curvature < 2 * slope:  # else rounding has spoilt the step, and it would not descend
            move(p, active, 1.0)
            energy += curvature - 2 * slope
        if energy >= tuning.TRACKED_RANGE * measured or refinement == tuning.MAX_REFINEMENTS:
            break
        energy = measured = refresh(p, active)
    return max(energy, 0.0), measured
