"""Finds a flowgraph file and runs it as Python would."""

from __future__ import annotations

import runpy
import sys
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

from streamblocks.errors import InputError
from streamblocks.flowgraph import Flowgraph
from streamblocks.runtime.supervision.run_settings import RunSettings, executing_script

_PACKAGE = Path(__file__).parents[2]


def shipped_folder(name: str) -> Path:
    """A wheel has it inside the package, and a clone beside it."""
    return inside if (inside := _PACKAGE / name).is_dir() else _PACKAGE.parent / name


def shipped() -> dict[str, Path]:
    return {path.stem: path for path in sorted(shipped_folder("flowgraphs").glob("*.py"))}


def find(name: str) -> Path:
    if Path(name).is_file():
        return Path(name)
    if path := shipped().get(name.replace("-", "_")):
        return path
    raise InputError(f"{name}: no such file, and no shipped flowgraph ({', '.join(shipped())})")


class Arguments(list[str]):
    """`sys.argv`, noting whether the file looks at it."""

    read = False

    def __getitem__(self, index: Any) -> Any:
        self.read |= index != 0
        return super().__getitem__(index)

    def __contains__(self, value: object) -> bool:
        self.read = True
        return super().__contains__(value)

    def __iter__(self) -> Iterator[str]:
        self.read = True
        return super().__iter__()


def refuse_unread_arguments() -> None:
    """A misspelt option must not pass in silence because the file has no options of its own."""
    if isinstance(sys.argv, Arguments) and not sys.argv.read and len(sys.argv) > 1:
        raise InputError(f"unrecognized arguments: {' '.join(sys.argv[1:])} ({sys.argv[0]} reads none)")


def execute(
    name: str, arguments: Sequence[str], settings: RunSettings, ran_a_graph: Callable[[], bool]
) -> None:
    """Run the file as __main__, with `settings` for its graphs. If it builds one and leaves it, run that."""
    path = find(name)
    saved = sys.argv, sys.path[:]
    sys.argv = Arguments([str(path), *arguments])
    sys.path.insert(0, str(path.resolve().parent))
    try:
        with executing_script(settings):
            names = runpy.run_path(str(path), run_name="__main__")
        graphs = {value for value in names.values() if isinstance(value, Flowgraph)}
        if len(graphs) == 1 and not ran_a_graph():
            graphs.pop()._run_with(settings)
    except SyntaxError as error:
        if error.filename not in (None, str(path)):
            raise
        raise InputError(f"{path} is not valid Python: {error.msg} (line {error.lineno})") from None
    except SystemExit as leaving:
        if leaving.code or not ran_a_graph():
            raise
    finally:
        sys.argv, sys.path[:] = saved
