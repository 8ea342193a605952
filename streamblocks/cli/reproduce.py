"""Draw the nine figures of Wu and Cheng's paper and measure its runtime table, with dc-gpsr added."""

import sys
from argparse import ArgumentParser, Namespace
from pathlib import Path

from streamblocks._text import printable
from streamblocks.cli.sweep import add_worker_options
from streamblocks.experiments.reproduce.run import PARTS, reproduce
from streamblocks.experiments.workers import open_executor

_SAMPLES = 300


def options(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--out", required=True, metavar="DIR", help="for figures, tables and CSV files; made if it is missing"
    )
    add(
        "--samples",
        type=int,
        default=_SAMPLES,
        metavar="N",
        help=f"channels per point (default: {_SAMPLES}; the paper: 1000)",
    )
    add("--seed", type=int, default=0, metavar="N", help="for channels, pilots and noise (default: 0)")
    add("--only", nargs="+", choices=PARTS, default=PARTS, metavar="PART", help=f"some of {', '.join(PARTS)}")
    add_worker_options(parser)


def main(args: Namespace) -> int:
    directory = Path(args.out)
    try:
        with open_executor(args.workers, args.cluster) as executor:
            reproduce(executor, directory, args.only, args.samples, args.seed, args.overwrite)
    except KeyboardInterrupt:
        print("streamblocks: interrupted; the same command, without --overwrite, resumes", file=sys.stderr)
        return 130
    if "runtime" in args.only:
        print((directory / "runtime.md").read_text(encoding="utf-8"))
    print(f"The results are in {printable(args.out)}")
    return 0
