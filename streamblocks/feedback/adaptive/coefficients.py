"""Entropy-constrained quantisation of the coefficients to Gaussian integers, and reading them back."""

import math

import numpy as np

from streamblocks._jit.compilation import kernel, routine, step
from streamblocks.feedback.adaptive import range_coder
from streamblocks.feedback.adaptive.model import TOTAL, Tables, learn, scale_of, start, tail

_ERROR_A_BIT = 0.075  # the Lagrange multiplier: the squared error, in steps, that one bit is worth
_ROUNDING = 1e-3  # bits: far more than the coder loses on the longest report
_MOST_OCTAVES = 10  # of the largest value over the step, which keeps it well within the shells


@kernel
def fit(
    values: np.ndarray,
    model: Tables,
    first_is_real: bool,
    budget: int,
    octaves: float,
    reach: float,
    trials: int,
) -> tuple[np.ndarray, np.ndarray, float]:
    """The points that match the values best within the budget, their symbols, and their `octaves`.

    The largest value is 1, and the step is 2^-octaves. That is bisected within `reach` of the given one.
    If nothing fits, there are no symbols.
    """
    best_points, best_symbols = np.zeros(len(values), np.complex128), np.empty((0, 3), np.int64)
    best_octaves, best_match = octaves, -1.0
    for trial in range(trials + 1):
        if trial == trials and best_match >= 0:
            break
        # If no trial has fitted, the last resort is the shortest report.
        gain = 2 ** min(octaves, _MOST_OCTAVES) if trial < trials else 0.0
        points, symbols, bits = _quantise(values, gain, model, first_is_real)
        fits, match = bits + _ROUNDING < budget, _match(points, values)
        if fits and match > best_match:
            best_points, best_symbols, best_octaves, best_match = points, symbols, octaves, match
        reach /= 2
        octaves += reach if fits else -reach
    return best_points, best_symbols, best_octaves


@step
def _match(points: np.ndarray, values: np.ndarray) -> float:
    """The energy of the values along the points."""
    along, energy = 0.0, 0.0
    for index, point in enumerate(points):
        along += (point.conjugate() * values[index]).real
        energy += point.real**2 + point.imag**2
    return along**2 / max(energy, 1.0)


@routine
def _quantise(
    values: np.ndarray, gain: float, model: Tables, first_is_real: bool
) -> tuple[np.ndarray, np.ndarray, float]:
    """The points for a step of 1 / gain, their symbols, and their length in bits.

    Each value becomes zero or one of the four points around it, whichever costs least in error and bits.
    """
    state, points = start(model), np.zeros(len(values), np.complex128)
    symbols, count, bits, probability = np.empty((2 * len(values), 3), np.int64), 0, 0.0, 1.0
    for index, value in enumerate(values):
        scale, is_real = scale_of(model, state, index), first_is_real and index == 0
        point = _best_point(value * gain, scale, is_real)
        points[index], shell = point, _shell(point)
        low, high = tail(scale, shell + 1), tail(scale, shell)
        learn(model, state, index, shell, low, high)
        count = _append(symbols, count, low, high, TOTAL)
        probability *= (high - low) / TOTAL
        if shell and not is_real:
            place = _place_in_shell(point, shell)
            count = _append(symbols, count, place, place + 1, 4 * shell)
            probability /= 4 * shell
        if probability < 1e-200:  # a product is quicker than a sum of logarithms, but must not underflow
            bits, probability = bits - math.log2(probability), 1.0
    return points, symbols[:count], bits - math.log2(probability)


@kernel
def read(bits: np.ndarray, model: Tables, first_is_real: bool) -> tuple[np.ndarray, bool]:
    """The points in coding order, and whether the message ended where they did."""
    reader = range_coder.open_reader(bits)
    state, points = start(model), np.zeros(len(model.order), np.complex128)
    for index in range(len(points)):
        scale, target, shell = scale_of(model, state, index), range_coder.peek(reader, TOTAL), 0
        while tail(scale, shell + 1) > target:
            shell += 1
        low, high = tail(scale, shell + 1), tail(scale, shell)
        range_coder.consume(reader, bits, low, high, TOTAL)
        learn(model, state, index, shell, low, high)
        points[index] = shell
        if shell and not (first_is_real and index == 0):
            place = range_coder.peek(reader, 4 * shell)
            range_coder.consume(reader, bits, place, place + 1, 4 * shell)
            quadrant, along = divmod(place, shell)
            points[index] = complex(shell - along, along) * (1 + 0j, 1j, -1 + 0j, -1j)[quadrant]
        if range_coder.bits_left(reader, bits) < 0:
            break
    return points, range_coder.bits_left(reader, bits) == 0


@step
def _best_point(value: complex, scale: int, is_real: bool) -> complex:
    if is_real:
        return complex(max(round(value.real), 1), 0)
    if abs(value.real) < 0.5 and abs(value.imag) < 0.5:
        return 0j
    best, least = 0j, math.inf
    corner = complex(math.floor(value.real), math.floor(value.imag))
    for point in (0j, corner, corner + 1, corner + 1j, corner + 1 + 1j):
        shell, error = _shell(point), value - point
        probability = (tail(scale, shell) - tail(scale, shell + 1)) / max(4 * shell, 1)
        cost = error.real**2 + error.imag**2 - _ERROR_A_BIT * math.log2(probability)
        if cost < least:
            best, least = point, cost
    return best


@step
def _append(symbols: np.ndarray, count: int, low: int, high: int, total: int) -> int:
    symbols[count, 0], symbols[count, 1], symbols[count, 2] = low, high, total
    return count + 1


@step
def _shell(point: complex) -> int:
    return int(abs(point.real) + abs(point.imag))


@step
def _place_in_shell(point: complex, shell: int) -> int:
    """Counted anticlockwise from the positive real axis."""
    quadrant = 0
    while point.real <= 0 or point.imag < 0:
        point, quadrant = point * -1j, quadrant + 1
    return quadrant * shell + int(point.imag)
