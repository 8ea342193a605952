"""The finished tasks of a running sweep, one JSON line each, so that it resumes after any interruption.

Each run starts with a line that holds its setting. Outcomes stay on disk until they are asked for.
"""

from __future__ import annotations

import itertools
import json
import sys
from collections import Counter
from pathlib import Path
from typing import IO, Any

from streamblocks.errors import FormatError, InputError
from streamblocks.experiments.points import Coordinates, Outcome
from streamblocks.experiments.result_files import FORMAT, VERSION, check_version
from streamblocks.experiments.setting import Setting, require_compatible
from streamblocks.experiments.tasks import Task
from streamblocks.formats.paths import reading, writing

if sys.platform != "win32":
    import fcntl


def is_journal(path: Path) -> bool:
    return path.suffix == ".journal"


class JournalReader:
    """Reads up to the first line that is torn.

    extends: its points add to those of the finished result, which they would otherwise replace
    offsets: of each outcome's line, by the task's point and first burst
    pieces:  how many tasks each point has
    """

    def __init__(self, path: Path, file: IO[bytes]) -> None:
        self.path, self._file = path, file
        self.offsets: dict[tuple[Coordinates, int], int] = {}
        self.pieces: dict[Coordinates, int] = {}
        self._numbered: dict[int, int] = {}
        file.seek(0)
        with reading(path):
            header = json.loads(first := file.readline())
            check_version(header.get("format"), header.get("version"))
            self.settings: list[Setting] = [dict(header["setting"])]
            if not first.endswith(b"\n"):
                raise FormatError("it is cut short")
        self.extends, self.end = bool(header.get("extends")), len(first)
        for line in file:
            try:
                self._index(json.loads(line[: line.index(b"\n")]))
            except (ValueError, KeyError, TypeError):
                break
            self.end += len(line)

    def _index(self, entry: dict[str, Any]) -> None:
        if "setting" in entry:
            self.settings.append(entry["setting"])
        elif "task" in entry:
            self._numbered[entry["task"]] = self.end
        else:
            point = Coordinates(*entry["point"])
            self.offsets[point, entry["start"]], self.pieces[point] = self.end, entry["pieces"]

    @property
    def has_numbered_entries(self) -> bool:
        """Earlier releases named a task by its number in the plan."""
        return bool(self._numbered)

    def name_entries(self, tasks: list[Task]) -> None:
        """Give the numbered entries their points. `tasks` may be those of a sweep that has grown since."""
        setting = self.settings[0]
        axes = ("channels", "matrices", "pilot_lengths", "methods", "snr_db")  # slowest first
        order = {
            Coordinates(method, channel, matrix, length, snr_db): index
            for index, (channel, matrix, length, method, snr_db) in enumerate(
                itertools.product(*(setting[axis] for axis in axes))
            )
        }
        planned = sorted((task for task in tasks if task.point in order), key=lambda task: order[task.point])
        self.pieces |= Counter(task.point for task in planned)
        numbers = itertools.accumulate((task.numbers for task in planned), initial=0)
        for number, task in zip(numbers, planned, strict=False):
            # They may hold pieces of a point that has to run whole.
            if number in self._numbered and len(self._read(self._numbered[number])["error"]) == task.samples:
                self.offsets.setdefault((task.point, task.channels.start), self._numbered[number])

    def outcome(self, point: Coordinates, start: int) -> Outcome:
        return self._read(self.offsets[point, start])

    def _read(self, offset: int) -> Outcome:
        self._file.seek(offset)
        return json.loads(self._file.readline())["outcome"]


class Journal:
    """Opens `path` for one sweep alone, or starts it. `earlier` has what other runs have finished."""

    def __init__(self, path: Path, setting: Setting, overwrite: bool, *, extends: bool = False) -> None:
        self.path = path
        self.earlier: JournalReader | None = None
        self._file = path.open("a+b")
        try:
            self._lock()
            if not overwrite and path.stat().st_size:
                self.earlier = JournalReader(path, self._file)
                for found in self.earlier.settings:
                    require_compatible(path, found, setting, keep_all=not self.earlier.extends)
            self._file.truncate(self.earlier.end if self.earlier else 0)
            if not self.earlier or setting != self.earlier.settings[-1]:
                self._append({"format": FORMAT, "version": VERSION, "setting": setting, "extends": extends})
        except BaseException:
            self.close()
            raise

    def add(self, task: Task, pieces: int, outcome: Outcome) -> None:
        self._append(
            {"point": task.point, "start": task.channels.start, "pieces": pieces, "outcome": outcome}
        )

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

    def _append(self, entry: dict[str, Any]) -> None:
        with writing(self.path):
            self._file.seek(0, 2)
            self._file.write(json.dumps(entry).encode() + b"\n")
            self._file.flush()
