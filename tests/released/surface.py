"""Describes the public surface as plain data. At a release: python -m tests.released.surface > FILE.json"""

import argparse
import ast
import importlib
import inspect
import json
import runpy
from pathlib import Path
from unittest import mock

PACKAGES = ["streamblocks"] + [
    f"streamblocks.{name}"
    for name in (
        "blocks",
        "cli",
        "estimators",
        "estimators.paper",
        "experiments",
        "formats.arrays",
        "formats.frames",
        "options",
        "phy",
        "phy.air",
        "phy.ofdm",
        "testing",
    )
]
COPIED_FLOWGRAPHS = Path(__file__).parent / "flowgraphs"  # a folder for each release
FIRST_FLOWGRAPHS = COPIED_FLOWGRAPHS / "695e9eb"
SHIPPED_FLOWGRAPHS = Path(__file__).parents[2] / "flowgraphs"


def parameters(function):
    """[name, kind, default] of each, where the default is None for a required one."""
    try:
        found = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return []
    return [[each.name, each.kind.name, _default(each.default)] for each in found]


def _default(value):
    if value is inspect.Parameter.empty:
        return None
    return type(value).__name__ if " at 0x" in repr(value) else repr(value)


def imports_of(flowgraph):
    """(module, name) of all that a file takes from streamblocks."""
    nodes = [node for node in ast.walk(ast.parse(flowgraph.read_text())) if isinstance(node, ast.ImportFrom)]
    return [(n.module, each.name) for n in nodes if n.module.startswith("streamblocks") for each in n.names]


def names():
    """'module:Name' and 'module:Name.member' -> parameters."""
    places = [(module, name) for module in PACKAGES for name in importlib.import_module(module).__all__]
    places += [place for path in sorted(COPIED_FLOWGRAPHS.glob("*/*.py")) for place in imports_of(path)]
    found = {}
    for module, name in places:
        value = getattr(importlib.import_module(module), name)
        found[f"{module}:{name}"] = parameters(value)
        ours = [base for base in getattr(value, "__mro__", ()) if base.__module__.startswith("streamblocks")]
        for member in sorted({each for base in ours for each in vars(base) if not each.startswith("_")}):
            found[f"{module}:{name}.{member}"] = parameters(getattr(value, member, None))
    return found


def method_options():
    from streamblocks.estimators import create, methods

    return {method: parameters(type(create(method, [[1, 0], [0, 1]]))) for method in methods()}


def wideband_pilots():
    from streamblocks.phy import Pilots

    return Pilots.draw("gaussian", 4, 32, seed=1, band=16)


def wideband_options():
    """Method -> option -> default. These reach the method only by keyword, through `create`."""
    from streamblocks.estimators import create, methods

    found = {name: parameters(type(create(name, wideband_pilots()))) for name in methods(wideband=True)}
    return {name: {key: default for key, _, default in each if default} for name, each in found.items()}


def flags(add_options):
    parser = argparse.ArgumentParser()
    add_options(parser)
    return {
        flag: {
            "required": action.required,
            "nargs": action.nargs,
            "choices": list(action.choices or ()),
            "default": repr(action.default),
        }
        for action in parser._actions
        for flag in action.option_strings
    }


def flowgraph_flags(path):
    with mock.patch("streamblocks.cli.launch") as launch:
        runpy.run_path(str(path), run_name="__main__")
    return flags(launch.call_args.args[1])


def commands():
    from streamblocks.cli.main import COMMANDS

    found = {name: flags(importlib.import_module(f"streamblocks.cli.{name}").options) for name in COMMANDS}
    return found | {f"run {p.stem}": flowgraph_flags(p) for p in sorted(SHIPPED_FLOWGRAPHS.glob("*.py"))}


if __name__ == "__main__":
    parts = {
        "names": names(),
        "methods": method_options(),
        "wideband methods": wideband_options(),
        "commands": commands(),
    }
    rows = {
        part: ",\n".join(f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items())
        for part, entries in parts.items()
    }
    print("{\n" + ",\n".join(f'"{part}": {{\n{text}\n}}' for part, text in rows.items()) + "\n}")
