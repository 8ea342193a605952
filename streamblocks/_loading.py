"""Finds what `module:Name` and `file.py:Name` stand for."""

from __future__ import annotations

import ast
import hashlib
import importlib
import importlib.util
import os
import sys
import traceback
from functools import reduce
from pathlib import Path
from types import ModuleType
from typing import Any

from streamblocks.errors import InputError
from streamblocks.formats.paths import check_input

_LISTED = 12


def load_reference(reference: str) -> Any:
    place, _, name = reference.rpartition(":")
    try:
        module = _run_file(place) if place.endswith(".py") else _import(place)
    except InputError as error:
        raise InputError(f"method {reference!r}: {error}") from None
    except (Exception, SystemExit) as error:
        raise InputError(f"method {reference!r} cannot be loaded: {_described(error)}") from error
    try:
        return reduce(getattr, name.split("."), module)
    except AttributeError:
        defined = [
            key
            for key, value in vars(module).items()
            if callable(value) and getattr(value, "__module__", None) == module.__name__
        ]
        offer = f"; it defines {', '.join(defined[:_LISTED])}" * bool(defined)
        raise InputError(f"method {reference!r}: {place} has no {name}{offer}") from None


def _import(name: str) -> ModuleType:
    """The working directory is searched last: a command, unlike `python`, does not have it on its path."""
    package = name.partition(".")[0]
    if package not in sys.modules and (os.path.isdir(package) or os.path.isfile(f"{package}.py")):
        _search_last(Path.cwd())
    return importlib.import_module(name)


def _run_file(name: str) -> ModuleType:
    """Once for each content. The module's name is one that no process can import, so its code is sent."""
    path = check_input(os.path.expanduser(name)).resolve()
    source = path.read_bytes()
    module_name = f"_method_file_{hashlib.sha256(bytes(path) + source).hexdigest()[:16]}"
    if module_name in sys.modules:
        return sys.modules[module_name]
    tree = ast.parse(source, str(path))
    _search_last(path.parent)
    module = sys.modules[module_name] = ModuleType(module_name)
    module.__file__ = str(path)
    try:
        _refuse_hidden_neighbours(path, tree)
        exec(compile(tree, str(path), "exec", dont_inherit=True), vars(module))
    except BaseException:
        del sys.modules[module_name]
        raise
    return module


def _search_last(directory: Path) -> None:
    if str(directory) not in sys.path:
        sys.path.append(str(directory))
    importlib.invalidate_caches()


def _refuse_hidden_neighbours(path: Path, tree: ast.AST) -> None:
    """Two versions of a method, each beside its own helpers.py, must not both run on the first one's."""
    imported: set[str] = set()
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            imported.update(each.name.partition(".")[0] for each in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module:
            imported.add(node.module.partition(".")[0])
    for name in sorted(imported - sys.stdlib_module_names - {path.stem}):
        for neighbour in filter(
            Path.is_file, (path.with_name(f"{name}.py"), path.parent / name / "__init__.py")
        ):
            spec = importlib.util.find_spec(name)
            if spec and spec.origin and not neighbour.samefile(spec.origin):
                raise InputError(f"`import {name}` would give {spec.origin} and not {neighbour}: rename one")


def _described(error: BaseException) -> str:
    """On one line, with the place in the user's code."""
    if isinstance(error, SyntaxError):
        return f"{error.msg} ({error.filename}, line {error.lineno})"
    frames = traceback.extract_tb(error.__traceback__)
    place = next(
        (f" ({each.filename}, line {each.lineno})" for each in frames if each.name == "<module>"), ""
    )
    if isinstance(error, SystemExit):
        return f'it exits when it is imported{place}; put that under if __name__ == "__main__"'
    return f"{type(error).__name__}: {' '.join(str(error).split())}{place}"
