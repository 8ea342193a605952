"""A column's way out of a solver: the last shrinkage, the predicted error, and the burst's report."""

from __future__ import annotations

import math

from streamblocks._jit.compilation import step
from streamblocks._jit.lanes import address, shifted
from streamblocks.estimators.dc_gpsr import tuning
from streamblocks.estimators.dc_gpsr.active_set import noise_in
from streamblocks.estimators.dc_gpsr.problem import (
    ERROR,
    LARGEST_PEAK,
    POWER,
    Job,
    Pointer,
    Problem,
    Scratch,
    Solution,
)
from streamblocks.estimators.dc_gpsr.tables import Tables

_NEVER_ZERO = 1e-100  # added to a power that is divided by
_LEAST_FREE = 0.01  # the share of the pilots that even a full fit is taken to leave free


@step
def _write_beams(
    p: Problem, tables: Tables, active: int, noise: float, scale: float, channel: Pointer
) -> tuple[float, float, float]:
    """Shrink the beams that barely stand out from the noise, and write h.

    Returns |h|^2 and its variance, both before scaling, and a soft count of the weak beams kept.
    """
    gains, doubts = address(tables.gains), address(tables.doubts)
    for j in range(2 * p.antennas):
        channel[j] = 0
    bar = tuning.SELECTION_BIAS * math.log(p.antennas / max(active, 1))
    power = error = weak = 0.0
    for k in range(active):
        beam, re, im = p.beams[k], p.x.re[k], p.x.im[k]
        strength, variance = re * re + im * im + _NEVER_ZERO, noise * p.variance[k]
        shortfall = (bar + doubts[beam]) * variance / strength
        if shortfall < 1:
            kept = (1 - shortfall * shortfall) * gains[beam]
            channel[2 * beam], channel[2 * beam + 1] = re * (kept * scale), im * (kept * scale)
            power += kept * kept * strength
            error += gains[beam] * gains[beam] * variance
            nearness = tuning.WEAK * variance / strength
            weak += 1 - 1 / (1 + nearness * nearness)
    return power, error, weak


@step
def _missed_energy(p: Problem, active: int, noise: float, weak: float) -> float:
    """What the beams left out hold. In the residual it looks like noise, but it leaves two traces.

    Weak beams hint at more just below the noise. And a path that is off the grid leaks into the
    neighbours of its beams, whose gradient is then larger than noise explains.
    """
    free = max(1 - active / p.length, _LEAST_FREE)
    leak = 0.0
    for k in range(active):
        beam = p.beams[k]
        for j in (beam - 1 if beam else p.antennas - 1, beam + 1 if beam + 1 < p.antennas else 0):
            leak += (p.vacant[j] > 0) * ((p.c.re[j] * p.c.re[j] + p.c.im[j] * p.c.im[j]) / free - noise)
    traces = tuning.MISSED_PER_LEAK * max(leak, 0.0) + tuning.MISSED_PER_WEAK_BEAM * weak * noise
    # With fewer pilots than beams, the fit soaks up the rest more and more as it fills.
    hidden = math.exp(-math.log(free) * tuning.MISSED_GROWTH * max(1 - p.length / p.antennas, 0.0))
    return min(traces, tuning.MISSED_PER_PILOT_AT_MOST * p.length * noise) * hidden


@step
def _predict(sums: Pointer, peak: float, power: float, error: float) -> float:
    """Add a column to its burst's sums, and give the NMSE so far.

    The sums are kept relative to the largest column, since squares of raw values can overflow.
    """
    reference = max(sums[LARGEST_PEAK], peak)
    old, new = sums[LARGEST_PEAK] / reference, peak / reference
    sums[LARGEST_PEAK] = reference
    sums[ERROR] = sums[ERROR] * old * old + error * new * new
    sums[POWER] = sums[POWER] * old * old + power * new * new
    return sums[ERROR] / (sums[ERROR] + sums[POWER]) if sums[POWER] > 0 else 1.0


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
    """Write the column's channel, and fold it into its burst's report. `known` is from `start_column`."""
    unexplained = noise_in(p, solution.active, solution.energy)
    noise = max(unexplained, known)
    channel = shifted(address(job.channel), 2 * column * p.antennas)
    power, error, weak = _write_beams(p, tables, solution.active, noise, peak / tables.scale, channel)
    missed = _missed_energy(p, solution.active, noise, weak) if power else solution.energy
    error += missed * tables.typical_gain * tables.typical_gain + power * p.epsilon * p.epsilon
    if solution.active >= p.length and job.known_noise < 0:  # no pilot is left to tell how good the fit is
        power, error = 0.0, power

    burst, position = divmod(column, job.columns_per_burst)
    sums = address(scratch.sums)
    if position == 0:
        job.iterations[burst], job.converged[burst], job.noise_var[burst] = 0, True, max(job.known_noise, 0.0)
        sums[LARGEST_PEAK] = sums[ERROR] = sums[POWER] = 0.0
    job.iterations[burst] = max(job.iterations[burst], solution.iterations)
    job.converged[burst] &= solution.converged
    if job.known_noise < 0:
        job.noise_var[burst] += unexplained * peak * peak / job.columns_per_burst
    job.predicted_nmse[burst] = _predict(sums, peak, power, error)
