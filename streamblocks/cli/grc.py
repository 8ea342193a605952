"""Put the streamblocks blocks in the palette of GNU Radio Companion, and say where the example is."""

import os
import shutil
from argparse import ArgumentParser, Namespace
from pathlib import Path

from streamblocks._text import printable
from streamblocks.cli.running.flowgraph_file import shipped_folder


def options(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--to", metavar="DIR", help="default: where Companion looks for the user's own blocks"
    )


def main(args: Namespace) -> int:
    ours = shipped_folder("grc")
    for folder in [Path(args.to)] if args.to else _companions_folders():
        folder.mkdir(parents=True, exist_ok=True)
        for block in ours.glob("*.block.yml"):
            shutil.copyfile(block, folder / block.name)
        print(printable(f"Copied the blocks to {folder}"))
    print(printable(f"The example is {ours / 'live_estimate.grc'}"))
    return 0


def _companions_folders() -> list[Path]:
    """Later releases of 3.10 take the state directory if it exists, and otherwise the older one."""
    if chosen := os.environ.get("GRC_HIER_PATH"):
        return [Path(chosen)]
    state = Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local" / "state") / "gnuradio"
    return [Path.home() / ".grc_gnuradio", *[state] * state.is_dir()]
