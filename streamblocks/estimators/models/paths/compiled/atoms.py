"""The responses to paths at given angles, and how they change with those angles.

An atom is b = S a(angle), a steering vector seen through the pilots. It is interpolated from an oversampled
table by a Farrow filter, whose polynomials also give db/d(angle). A line is a uniform linear subarray (see
`tables`). Angles are (paths, axes), in beams: DFT bins of the array.

A path has an atom for each polarisation p: `path * polarisations + p`.
"""

import math
from typing import Any

import numpy as np

from streamblocks._jit.compilation import routine, step
from streamblocks._jit.lanes import address, lane_count, load, load_widened, shifted, store, zeros
from streamblocks.estimators.models.paths.compiled.tables import OVERSAMPLING, Lines


@routine
def atoms_at(lines: Lines, angles: np.ndarray, old_angles: np.ndarray, old_atoms: np.ndarray) -> np.ndarray:
    """Every atom b, then every db/d(angle) axis by axis, each as a real row and an imaginary row.

    Those of paths that are among `old_angles` are copied from `old_atoms`.
    """
    table, (paths, axes) = lines.responses, angles.shape
    polarisations, line_count, rows, _, length = table.shape
    count, row_size = paths * polarisations, 2 * length
    atoms = np.empty(((1 + axes) * count, 2, length))
    # Reading the table takes most of the time, so it and the sums over it are in single precision.
    sums, taps = (
        np.empty((1 + axes, 2, length), np.float32),
        np.empty((2, lines.interpolator.shape[1]), np.float32),
    )
    for k in range(paths):
        if _copy_if_known(lines.periods, angles, k, atoms, old_angles, old_atoms):
            continue
        position = angles[k, axes - 1] * OVERSAMPLING
        below = math.floor(position)
        _weigh_taps(lines.interpolator, position - below - 0.5, taps)
        first_row = below % (rows - lines.taps)
        for p in range(polarisations):
            for n in range(0, sums.size, lane_count(address(sums))):
                store(address(sums), n, 0.0)
            for line in range(line_count):
                source = shifted(address(table), ((p * line_count + line) * rows + first_row) * row_size)
                phase = line_phase(lines, angles, k, line)
                _add_line(source, taps, lines.taps, phase, lines.ramps[line], address(sums), length, row_size)
            for part in range(1 + axes):
                target = shifted(address(atoms), (part * count + k * polarisations + p) * row_size)
                for n in range(0, row_size, lane_count(target)):
                    store(target, n, load_widened(address(sums), part * row_size + n))
    return atoms


@step
def _copy_if_known(
    periods: np.ndarray,
    angles: np.ndarray,
    k: int,
    atoms: np.ndarray,
    old_angles: np.ndarray,
    old_atoms: np.ndarray,
) -> bool:
    # A path keeps its row, unless one before it was dropped.
    for old in range(k, min(k + 2, len(old_angles))):
        if squared_distance(periods, angles, k, old_angles, old) == 0:
            size = atoms.size // (1 + len(periods)) // len(angles)
            for part in range(1 + len(periods)):
                source = shifted(address(old_atoms), (part * len(old_angles) + old) * size)
                target = shifted(address(atoms), (part * len(angles) + k) * size)
                for n in range(0, size, lane_count(source)):
                    store(target, n, load(source, n))
            return True
    return False


@step
def line_phase(lines: Lines, angles: np.ndarray, path: int, line: int) -> complex:
    radians = 0.0
    for axis in range(angles.shape[1]):
        radians += lines.ramps[line, axis] * angles[path, axis]
    return complex(math.cos(radians), math.sin(radians))


@step
def _weigh_taps(polynomials: np.ndarray, offset: float, taps: np.ndarray) -> None:
    """Row 0 of `taps` for the value at this offset, and row 1 for its slope."""
    coefficients, target, padded = address(polynomials), address(taps), polynomials.shape[1]
    for tap in range(0, padded, lane_count(target)):
        value = slope = zeros(target)
        for power in range(len(polynomials)):
            slope = slope * offset + value
            value = value * offset + load(coefficients, power * padded + tap)
        store(target, tap, value)
        store(target, padded + tap, slope * OVERSAMPLING)


@step
def _add_line(
    rows: Any,
    taps: np.ndarray,
    count: int,
    phase: complex,
    ramps: np.ndarray,
    atom: Any,
    length: int,
    stride: int,
) -> None:
    """Add one line's share to an atom, and to its derivatives, which follow it every `stride` numbers."""
    weights, slopes = address(taps), shifted(address(taps), taps.shape[1])
    lanes = lane_count(rows)
    for start in range(0, length, 2 * lanes):  # two registers at a time hide the latency of the sums
        # Real and imaginary sums of registers 0 and 1; d marks the derivative.
        r0 = i0 = r1 = i1 = dr0 = di0 = dr1 = di1 = zeros(rows)
        row = shifted(rows, start)
        for tap in range(count):
            x0, y0, x1, y1 = load(row, 0), load(row, length), load(row, lanes), load(row, length + lanes)
            weight, slope, row = weights[tap], slopes[tap], shifted(row, 2 * length)
            r0, i0, r1, i1 = r0 + x0 * weight, i0 + y0 * weight, r1 + x1 * weight, i1 + y1 * weight
            dr0, di0, dr1, di1 = dr0 + x0 * slope, di0 + y0 * slope, dr1 + x1 * slope, di1 + y1 * slope
        _add_rotated(
            shifted(atom, start), length, stride, ramps, _rotated(r0, i0, phase), _rotated(dr0, di0, phase)
        )
        second = shifted(atom, start + lanes)
        _add_rotated(second, length, stride, ramps, _rotated(r1, i1, phase), _rotated(dr1, di1, phase))


@step
def _add_rotated(atom: Any, length: int, stride: int, ramps: np.ndarray, value: Any, slope: Any) -> None:
    real, imag = value
    _add(atom, 0, length, real, imag)
    last = len(ramps) - 1
    for axis in range(last):
        _add(atom, (1 + axis) * stride, length, imag * -ramps[axis], real * ramps[axis])
    _add(atom, (1 + last) * stride, length, slope[0] - imag * ramps[last], slope[1] + real * ramps[last])


@step
def _rotated(real: Any, imag: Any, phase: complex) -> tuple[Any, Any]:
    return real * phase.real - imag * phase.imag, imag * phase.real + real * phase.imag


@step
def _add(target: Any, at: int, length: int, real: Any, imag: Any) -> None:
    store(target, at, load(target, at) + real)
    store(target, at + length, load(target, at + length) + imag)


@step
def squared_distance(periods: np.ndarray, angles: np.ndarray, i: int, others: np.ndarray, j: int) -> float:
    """Between two paths, in beams, the short way round."""
    total = 0.0
    for axis in range(len(periods)):
        total += wrapped(angles[i, axis] - others[j, axis], periods[axis]) ** 2
    return total


@step
def wrapped(angle: float, period: float) -> float:
    return angle - period * math.floor(angle / period + 0.5)
