"""How figures and tables land in the output directory."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import TYPE_CHECKING

from streamblocks.experiments.drawing import saved_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def paper_figure(
    directory: Path, name: str, width: float = 4.2, height: float = 3.6
) -> AbstractContextManager[Figure]:
    """A figure that is saved both to look at and to print."""
    return saved_figure([directory / f"{name}.png", directory / f"{name}.pdf"], width, height)


def write_table(path: Path, header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """A Markdown table."""
    lines = header, ["---"] * len(header), *rows
    path.write_text("".join(f"| {' | '.join(cells)} |\n" for cells in lines), encoding="utf-8")
