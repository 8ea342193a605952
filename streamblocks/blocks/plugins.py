"""Blocks of other packages, through the `streamblocks.blocks` entry points."""

from typing import Any


def plugins() -> dict[str, Any]:
    from importlib.metadata import entry_points  # slow to import, and shipped blocks do not need it

    return {point.name: point for point in entry_points(group="streamblocks.blocks")}
