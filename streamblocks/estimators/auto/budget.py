"""Turns the time left for a burst into the work that a stage may do."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from time import perf_counter

_USABLE = 0.8  # the rest covers misjudged stages and packing the result


class Budget:
    """Learns each stage's seconds for a unit of work. With `seconds` None it allows everything."""

    def __init__(self, seconds: float | None) -> None:
        self.seconds = seconds
        self.deadline = math.inf
        self._pace: dict[str, float] = {}
        self._began = 0.0

    def open(self) -> None:
        """Start the clock for a burst."""
        if self.seconds is not None:
            self.deadline = perf_counter() + _USABLE * self.seconds

    @contextmanager
    def share(self, fraction: float) -> Iterator[None]:
        """Allow only this fraction of the time left."""
        deadline = self.deadline
        if deadline < math.inf:
            self.deadline -= (1 - fraction) * (deadline - perf_counter())
        try:
            yield
        finally:
            self.deadline = deadline

    def begin(self, stage: str) -> float:
        """The work that fits in the time left."""
        if self.seconds is None:
            return math.inf
        self._began = perf_counter()
        return (self.deadline - self._began) / self._pace[stage] if stage in self._pace else math.inf

    def end(self, stage: str, work: float) -> None:
        if self.seconds is None or not work:
            return
        pace = max(perf_counter() - self._began, 1e-9) / work
        known = self._pace.get(stage, pace)
        # One slow run is more likely the scheduler's doing than the stage's, and must not lock it out.
        self._pace[stage] = pace if pace < known / 3 else 0.8 * known + 0.2 * min(pace, 2 * known)
