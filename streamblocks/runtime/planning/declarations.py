"""Checks what a block's class declares, so that a slip is named instead of failing deep in the runtime."""

from __future__ import annotations

import os
from typing import Any

from streamblocks.block import Block
from streamblocks.errors import WiringError
from streamblocks.port import Port

_METHODS = ("process", "process_batch", "start", "finish", "close", "summary", "setting", "resolve_outputs")
_TUPLES: dict[str, tuple[Any, str]] = {
    "inputs": (Port, "ports"),
    "outputs": (Port, "ports"),
    "live": (str, "names"),
    "headlines": (str, "names"),
    "reads": (str | os.PathLike, "paths"),
    "writes": (str | os.PathLike, "paths"),
}


def check_declarations(block: Block) -> None:
    owner = type(block).__name__
    for name in _METHODS:
        if not callable(getattr(block, name)):
            raise WiringError(f"{owner}.{name} hides the method of Block with that name: rename it")
    for name, (entry_type, entries) in _TUPLES.items():
        value = getattr(block, name)
        if not isinstance(value, tuple | list) or not all(isinstance(each, entry_type) for each in value):
            raise WiringError(f"{owner}.{name} must be a tuple of {entries}, not {value!r:.80}")
    for port in (*block.inputs, *block.outputs):
        if not isinstance(port.shape, tuple | list | None):
            raise WiringError(f"the shape of {owner}.{port.name} must be a tuple, such as ({port.shape!r},)")
