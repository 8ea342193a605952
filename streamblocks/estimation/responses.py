"""Frequency responses as Wi-Fi cards and analysers store them: with placeholders, or in the FFT's order."""

from typing import NamedTuple

import numpy as np

from streamblocks.phy import Pilots

_CHECKED_AT_ONCE = 2**20
_CHANCE = 1e-3  # that a measured subcarrier of coarse integers is taken for a constant
_GUARD_STEPS = 4  # a gap of more than so many of the pilots' usual steps is a guard band
_NAMED = 16  # subcarriers in a note


class Measured(NamedTuple):
    """The `pilots` that hold a measurement, which are the columns `kept` of what was received."""

    pilots: Pilots
    kept: np.ndarray | slice
    notes: list[str]


def measured_part(pilots: Pilots, received: np.ndarray) -> Measured:
    """Without the subcarriers that hold zero, or one constant, in every burst."""
    subcarriers, band, whole = pilots.subcarriers, pilots.band, Measured(pilots, slice(None), [])
    if subcarriers is None or not band or subcarriers.ndim > 1 or not received.size:
        return whole
    if received.shape[-1:] != (pilots.length,):
        return whole  # for the caller to refuse
    is_sent = pilots.matrix.reshape(-1, pilots.length).any(axis=0)
    is_placeholder = _placeholders(np.atleast_2d(received))
    kept = np.isin(subcarriers, subcarriers[~is_placeholder | ~is_sent])
    if kept.any() and not kept.all():
        unused = np.unique(subcarriers[~kept])
        named = ", ".join(map(str, unused[:_NAMED])) + f" and {len(unused) - _NAMED} more" * (
            len(unused) > _NAMED
        )
        note = (
            f"subcarriers {named} (from 0) hold zero or one constant in every burst, as guard and DC "
            "subcarriers do. They are left out, and H there comes from the others"
        )
        part = Pilots(pilots.matrix[..., kept], array=pilots.array, subcarriers=subcarriers[kept], band=band)
        whole, subcarriers = Measured(part, kept, [note]), subcarriers[kept]
    if _has_central_guard(np.unique(subcarriers), band):
        whole.notes.append(
            "the subcarriers look as if in an FFT's order, with the guard band in the middle, which costs "
            f"accuracy. If so, number them from the centre: subtract {band} from those of {band - band // 2} "
            "or more. H is then lowest frequency first"
        )
    return whole


def _placeholders(received: np.ndarray) -> np.ndarray:
    """For each pilot of (bursts, ..., L). Constants count only among pilots that mostly change."""
    length, first = received.shape[-1], received[0]
    step, unchanged = max(1, _CHECKED_AT_ONCE // first.size), np.zeros(length)
    for start in range(1, len(received), step):
        piece = received[start : start + step]
        unchanged += (piece == first).reshape(len(piece), -1, length).all(axis=1).sum(axis=0)
        if unchanged.max() < start + len(piece) - 1:
            return np.zeros(length, bool)
    is_constant = unchanged == len(received) - 1
    if is_constant.mean() < 0.5:
        repeats = (unchanged[~is_constant].sum() + 1) / (np.count_nonzero(~is_constant) * (len(received) - 1))
        if length * repeats ** (len(received) - 1) < _CHANCE:
            return is_constant
    return is_constant & ~first.reshape(-1, length).any(axis=0)


def _has_central_guard(subcarriers: np.ndarray, band: int) -> bool:
    """The pilots reach both ends of the band, and their one wide gap is around its middle."""
    steps = np.diff(subcarriers)
    if len(steps) < 2 * _GUARD_STEPS:
        return False
    gap, usual = int(steps.argmax()), np.sort(steps)[-2]
    reaches_ends = max(subcarriers[0], band - subcarriers[-1]) <= _GUARD_STEPS // 2 * usual
    is_central = abs(subcarriers[gap] + subcarriers[gap + 1] - band) <= usual
    return bool(reaches_ends and is_central and steps[gap] >= _GUARD_STEPS * usual)
