"""The test by which anything that is remembered is dropped: its innovations have grown."""

from __future__ import annotations

_PACE = 0.25  # of the running mean


class ChangeTest:
    """An innovation is the energy of a burst that the memory does not explain.

    A change is `patience` innovations in a row above `factor` times their running mean (Shewhart's test).
    """

    def __init__(self, factor: float, patience: int = 1) -> None:
        self._factor, self._patience = factor, patience
        self.restart()

    def restart(self, usual: float | None = None) -> None:
        self.usual, self.exceeded_for = usual, 0

    def has_changed(self, innovation: float, least: float = 0.0) -> bool:
        """An innovation under `least` is harmless. After a change the test starts again."""
        if self.usual is None:
            self.usual = innovation
        elif innovation <= max(self._factor * self.usual, least):
            self.usual, self.exceeded_for = self.usual + _PACE * (innovation - self.usual), 0
        elif (exceeded_for := self.exceeded_for + 1) < self._patience:
            self.exceeded_for = exceeded_for
        else:
            self.restart()
            return True
        return False
