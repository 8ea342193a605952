"""Writes docs/blocks.md from the blocks' docstrings."""

import inspect
from pathlib import Path

from streamblocks.cli.blocks import facts, shipped_blocks

PAGE = Path(__file__).parents[1] / "docs" / "blocks.md"
OPENING = """# Blocks

Import these from `streamblocks.blocks`. `streamblocks blocks NAME` prints the same text, and
[conventions](conventions.md) defines the symbols. This page is generated from the docstrings by
`tools/block_reference.py`.

| Block | Job |
|---|---|"""


def page():
    described = {name: inspect.getdoc(block).partition("\n") for name, block in shipped_blocks().items()}
    index = [f"| [{name}](#{name.lower()}) | {escaped(job)} |" for name, (job, _, _) in described.items()]
    sections = [
        "\n".join([f"\n## {name}\n", escaped(job), "\n```text", *facts(shipped_blocks()[name]), rest, "```"])
        for name, (job, _, rest) in described.items()
    ]
    return "\n".join([OPENING, *index, *sections, ""])


def escaped(text):
    return text.replace("|", r"\|").replace("*", r"\*")


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
