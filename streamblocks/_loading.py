"""Reads the text that names an estimator or a codec, and loads `module:Name` and `file.py:Name`."""

from __future__ import annotations

import ast
import hashlib
import importlib
import importlib.util
import json
import os
import re
import sys
import traceback
from collections.abc import Callable
from functools import reduce
from pathlib import Path
from types import ModuleType
from typing import Any

from streamblocks.errors import InputError
from streamblocks.formats.paths import check_input

_LISTED = 12
_REFERENCE = re.compile(r"(.+?\.py|[\w.]+):[^\W\d][\w.]*(?=$|[:,])")


def parse_spec(text: str, what: str, is_installed: Callable[[str], bool]) -> tuple[str, dict[str, Any]]:
    """The name and the options in "name:key=value,key=value". A value is JSON, or else text.

    The name may be "module:Name" or "file.py:Name". Colons may stand for the commas. `what` is for errors.
    """
    name = text.partition(":")[0]
    if (reference := _REFERENCE.match(text)) and not is_installed(name):
        name = reference[0]
    options = {}
    for pair in _split(text[len(name) + 1 :], ",:") if text != name else ():
        key, equals, value = pair.partition("=")
        if not key or not equals:
            raise InputError(f"{what} {text!r}: write options as {name}:key=value, not {pair!r}")
        try:
            options[key.replace("-", "_")] = json.loads({"True": "true", "False": "false"}.get(value, value))
        except (ValueError, RecursionError):
            options[key.replace("-", "_")] = value
    return name, options


def split_specs(text: str) -> list[str]:
    """The specs in a list such as "omp,gpsr:rho=1,tolerance=2,ls", each with its options."""
    found: list[str] = []
    for piece in filter(None, _split(text, ",")):
        if found and "=" in piece.partition(":")[0]:
            found[-1] += f",{piece}"
        else:
            found.append(piece)
    return found


def _split(text: str, separators: str) -> list[str]:
    """At the separators that stand outside the brackets of a JSON value."""
    pieces, depth = [""], 0
    for char in text:
        depth += (char in "[{") - (char in "]}")
        if char in separators and depth <= 0:
            pieces.append("")
        else:
            pieces[-1] += char
    return pieces


def load_reference(reference: str, what: str) -> Any:
    place, _, name = reference.rpartition(":")
    try:
        module = _run_file(place) if place.endswith(".py") else _import(place)
    except InputError as error:
        raise InputError(f"{what} {reference!r}: {error}") from None
    except (Exception, SystemExit) as error:
        raise InputError(f"{what} {reference!r} cannot be loaded: {_described(error)}") from error
    try:
        return reduce(getattr, name.split("."), module)
    except AttributeError:
        defined = [
            key
            for key, value in vars(module).items()
            if callable(value) and getattr(value, "__module__", None) == module.__name__
        ]
        offer = f"; it defines {', '.join(defined[:_LISTED])}" * bool(defined)
        raise InputError(f"{what} {reference!r}: {place} has no {name}{offer}") from None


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
