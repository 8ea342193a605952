"""Keeps the messages of the warnings that an estimator raises, and lets each through once."""

from __future__ import annotations

import contextlib
import threading
import warnings
from collections.abc import Callable, Iterator
from typing import Any

from streamblocks.estimators import EstimateWarning

_MOST_KEPT = 100

_Caught = list[tuple[Warning, str, int]]


class _SharedCatcher:
    """Python's handling of warnings belongs to the process, so threads that listen at once share it."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._by_thread: dict[int, list[_Caught]] = {}

    def open(self, caught: _Caught) -> None:
        with self._lock:
            if not self._by_thread:
                self._usual = warnings.showwarning
                self._catcher = warnings.catch_warnings()
                self._catcher.__enter__()
                warnings.simplefilter("always", EstimateWarning)
                warnings.showwarning = self._catch
            self._by_thread.setdefault(threading.get_ident(), []).append(caught)

    def close(self) -> None:
        with self._lock:
            self._by_thread[thread := threading.get_ident()].pop()
            if not self._by_thread[thread]:
                del self._by_thread[thread]
            if not self._by_thread:
                self._catcher.__exit__(None, None, None)

    def _catch(
        self, message: Any, category: Any, filename: str, lineno: int, *more: Any, **also: Any
    ) -> None:
        if listeners := self._by_thread.get(threading.get_ident()):
            listeners[-1].append((message, filename, lineno))
        else:
            self._usual(message, category, filename, lineno, *more, **also)


_CATCHER = _SharedCatcher()


@contextlib.contextmanager
def caught_warnings() -> Iterator[_Caught]:
    """The warnings of this thread, each with its file and line. They are not shown."""
    caught: _Caught = []
    _CATCHER.open(caught)
    try:
        yield caught
    finally:
        _CATCHER.close()


def _unchanged(warning: Warning) -> Warning:
    return warning


class WarningLog:
    def __init__(self) -> None:
        self._seen: dict[str, type[Warning]] = {}
        self.reword: Callable[[Warning], Warning] = _unchanged

    @property
    def messages(self) -> list[str]:
        """Of the `EstimateWarning`s, in the order in which they came."""
        return [text for text, kind in self._seen.items() if issubclass(kind, EstimateWarning)]

    @contextlib.contextmanager
    def listening(self) -> Iterator[None]:
        """New warnings are raised again at the end, so the caller's filters still decide what is shown."""
        with caught_warnings() as caught:
            yield
        for original, filename, lineno in caught:
            warning = self.reword(original)
            if str(warning) not in self._seen:
                if len(self._seen) < _MOST_KEPT:
                    self._seen[str(warning)] = type(warning)
                warnings.warn_explicit(warning, type(warning), filename, lineno)
