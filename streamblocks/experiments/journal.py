"""The finished tasks of a running sweep, one JSON line each, so that it resumes after any interruption."""

from __future__ import annotations

import json
import sys
from pathlib import Path
from typing import Any

from streamblocks.errors import FormatError, InputError
from streamblocks.experiments.arrays import LABELS
from streamblocks.experiments.points import Outcome
from streamblocks.experiments.result_files import FORMAT, VERSION, check_version
from streamblocks.formats.paths import reading, writing

if sys.platform != "win32":
    import fcntl


def require_same_setting(path: Path, found: dict[str, Any], wanted: dict[str, Any]) -> None:
    same_arrays = found.get("array_checksums") == wanted.get("array_checksums")
    for name in {**wanted, **found}:
        if found.get(name) != wanted.get(name) and not (same_arrays and name in LABELS):
            raise InputError(
                f"{path} is from another sweep ({_difference(name, found.get(name), wanted.get(name))}): "
                "choose another output, or add --overwrite"
            )


def _difference(name: str, there: Any, here: Any) -> str:
    if name == "method_checksums" and isinstance(there, dict) and here:
        for method in here:
            if there.get(method) != here[method]:
                return f"the method {method!r}, or a value that it uses, has changed"
    return f"{ascii(name)[1:-1]} is {json.dumps(there)[:100]} there and {json.dumps(here)[:100]} here"


class Journal:
    """Opens `path`, or starts it. `outcomes` holds what earlier runs finished, by the task's index."""

    def __init__(self, path: Path, setting: dict[str, Any], overwrite: bool) -> None:
        self.path = path
        self.outcomes: dict[int, Outcome] = {}
        self._file = path.open("a+b")
        try:
            self._lock()
            if overwrite or not self._resume(setting):
                self._file.truncate(0)
                self._append({"format": FORMAT, "version": VERSION, "setting": setting})
        except BaseException:
            self.close()
            raise

    def add(self, index: int, outcome: Outcome) -> None:
        self._append({"task": index, "outcome": outcome})

    def close(self) -> None:
        with writing(self.path):
            self._file.close()

    def _lock(self) -> None:
        if sys.platform == "win32":
            return
        try:
            fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(f"another sweep is writing {self.path}") from None
        except OSError:
            pass  # some network file systems have no locks

    def _resume(self, setting: dict[str, Any]) -> bool:
        """Read the whole lines and drop a torn last one. False when the file is empty."""
        self._file.seek(0)
        if not (first := self._file.readline()):
            return False
        with reading(self.path):
            header = json.loads(first)
            check_version(header.get("format"), header.get("version"))
            found = dict(header["setting"])
            if not first.endswith(b"\n"):
                raise FormatError("it is cut short")
        require_same_setting(self.path, found, setting)
        end = len(first)
        for line in self._file:
            try:
                entry = json.loads(line[: line.index(b"\n")])
                self.outcomes[entry["task"]] = entry["outcome"]
            except (ValueError, KeyError, TypeError):
                break
            end += len(line)
        self._file.truncate(end)
        return True

    def _append(self, entry: dict[str, Any]) -> None:
        with writing(self.path):
            self._file.write(json.dumps(entry).encode() + b"\n")
            self._file.flush()
