"""How closely a stream repeats itself, by each burst's coherence with the last one of the same pilots."""

from __future__ import annotations

import numpy as np

from streamblocks.estimators.fit import Burst

_PACE = 0.2  # of the running mean
_NEW_SCENE = 10.0  # times the usual change
_LEAST_CHANGE = 1e-4  # by which the ceiling may always rise


class Repetition:
    """Noise does not repeat, so what changes bounds it. And a burst that repeats is no further evidence."""

    def __init__(self) -> None:
        self._last: dict[int, np.ndarray] = {}
        self._ceiling: float | None = None

    def mark(self, burst: Burst) -> None:
        """Set its `novelty` and `noise_ceiling`. A common gain and phase do not count as change."""
        last, size = self._last.get(burst.cycle_index), burst.data.size
        self._last[burst.cycle_index] = burst.data
        if last is None or last.shape != burst.data.shape or size == 1:
            return
        coherence = min(abs(complex(np.vdot(last, burst.data))), 1.0)
        burst.novelty = 1 - coherence**2
        changed = (1 - coherence) * size / (size - 1)
        usual = changed if self._ceiling is None else self._ceiling
        # One jump says nothing of the noise, but a run of them soon lifts the ceiling.
        changed = min(changed, _NEW_SCENE * usual + _LEAST_CHANGE)
        burst.noise_ceiling = self._ceiling = usual + _PACE * (changed - usual)
