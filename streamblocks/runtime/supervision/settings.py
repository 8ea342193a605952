"""Assigns live parameters."""

from __future__ import annotations

import contextlib
import copy
from typing import Any

from streamblocks.block import Block
from streamblocks.errors import InputError
from streamblocks.runtime.supervision.supervisor import Supervisor


def apply_settings(
    blocks: dict[str, Block], target: Block | str | None, settings: dict[str, Any], run: Supervisor | None
) -> None:
    """To `target`, or with None to every block that takes them; and in `run`, if the graph is running."""
    if target is not None:
        blocks = {name: block for name, block in blocks.items() if block is target or name == target}
        if not blocks:
            label = target if isinstance(target, str) else type(target).__name__
            raise InputError(f"the flowgraph has no block {label!r}")
    for name, values in _checked(blocks, settings).items():
        if not run or run.mode == "processes":  # otherwise the block's own thread assigns them
            for key, value in values.items():
                _assign_unstarted(blocks[name], key, value)
        if run:
            run.set(name, values)


def _checked(blocks: dict[str, Block], settings: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """By block name. Tried on copies first, so that a bad value changes nothing and harms no run."""
    changes: dict[str, dict[str, Any]] = {}
    for key, value in settings.items():
        takers = [name for name, block in blocks.items() if key in block.live]
        if not takers:
            live = ", ".join(dict.fromkeys(name for block in blocks.values() for name in block.live))
            raise InputError(
                f"{key!r} is not a live parameter of {', '.join(blocks)}; live: {live or 'none'}"
            )
        for name in takers:
            _assign_unstarted(copy.copy(blocks[name]), key, value)
            changes.setdefault(name, {})[key] = value
    return changes


def _assign_unstarted(block: Block, key: str, value: Any) -> None:
    """A setter that needs what `start` makes can run only in the block's own process."""
    with contextlib.suppress(AttributeError):
        setattr(block, key, value)
