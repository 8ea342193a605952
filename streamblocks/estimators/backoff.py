"""Binary exponential back-off: an option that keeps losing is tried less and less often."""


class Backoff:
    """Due at every turn at first. Each loss in a row, from the second, doubles the gap up to `longest`."""

    def __init__(self, longest: int) -> None:
        self._longest = longest
        self.reset()

    def reset(self) -> None:
        self._gap = self._wait = 0

    @property
    def is_waiting(self) -> bool:
        return self._wait > 0

    def due(self) -> bool:
        """Take a turn."""
        self._wait -= 1
        return self._wait < 0

    def record(self, lost: bool, times: int = 1) -> None:
        """A loss may count several `times`, where a turn is costly."""
        self._wait = self._gap if lost else 0
        self._gap = min(2**times * (self._gap + 1), self._longest) - 1 if lost else 0
