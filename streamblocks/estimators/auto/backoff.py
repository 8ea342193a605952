"""Tries a losing option less and less often."""


class Backoff:
    """Due at every turn at first. Each loss in a row, from the second, doubles the gap up to `longest`."""

    def __init__(self, longest: int) -> None:
        self._longest = longest
        self.reset()

    def reset(self) -> None:
        self._gap = self._rest = 0

    @property
    def resting(self) -> bool:
        return self._rest > 0

    def due(self) -> bool:
        """Take a turn."""
        self._rest -= 1
        return self._rest < 0

    def record(self, lost: bool) -> None:
        self._rest = self._gap if lost else 0
        self._gap = min(2 * self._gap + 1, self._longest - 1) if lost else 0
