"""Compare estimators by Monte-Carlo trials over SNR, pilot length, matrix type and channel.

Lists take spaces or commas. Numbers also take ranges: 0:40:5 is 0, 5, ..., 40.
"""

import dataclasses
import math
import sys
from argparse import SUPPRESS, ArgumentParser, ArgumentTypeError, Namespace
from typing import Any

from rich.console import Console

from streamblocks.errors import InputError
from streamblocks.estimators.registry import split_methods
from streamblocks.experiments import Sweep, plot_results, read_results, run_sweep
from streamblocks.experiments.drawing import check_figure_path
from streamblocks.experiments.points import METRICS
from streamblocks.experiments.result_files import to_json
from streamblocks.experiments.run import show_warnings
from streamblocks.experiments.sweep import MAX_POINTS
from streamblocks.experiments.table import UNFOLDED_WIDTH, print_table
from streamblocks.formats.paths import check_output
from streamblocks.phy.channels.models import MODELS
from streamblocks.phy.pilots import EVERY_PORT, PILOT_TYPES

_DEFAULTS = {field.name: field.default for field in dataclasses.fields(Sweep)}


def options(parser: ArgumentParser) -> None:
    # Options left out stay out of the namespace, so that `Sweep` alone holds the defaults.
    axes = parser.add_argument_group("what to sweep over", argument_default=SUPPRESS)
    for flags, kind, metavar, text in (
        (("--methods", "--method"), split_methods, "NAME", "NAME[:KEY=VALUE,...], file.py:Name, or a bound"),
        (("--snr-db",), numbers, "DB", "signal-to-noise ratios"),
        (("--pilot-lengths", "--pilot-length"), numbers, "L", "pilots in a burst"),
        (("--matrices",), _names, "TYPE", ", ".join([*PILOT_TYPES, EVERY_PORT])),
        (("--channels",), _channels, "MODEL_OR_FILE", f"{', '.join(MODELS)}, or antenna-domain files"),
        (("--feedback",), split_methods, "CODEC", "codecs, which add the users' reports and the precoder"),
    ):
        axes.add_argument(
            *flags, nargs="+", action="append", type=kind, metavar=metavar, help=_help(flags[0], text)
        )

    fixed = parser.add_argument_group("the same at every point", argument_default=SUPPRESS)
    for flag, value, metavar, text in (
        ("--samples", int, "N", "bursts a point, or all of a shorter file"),
        ("--seed", int, "N", "for channels, pilots and noise"),
        ("--antennas", int, "N", "transmit antennas (default: the array's, the file's, or 256)"),
        ("--rx-antennas", int, "N", "receive antennas, unless --rx-array has a size"),
        (
            "--array",
            str,
            "SPEC",
            "linear (the default), a lattice such as 16x16 or 8x4x2p, a file or unknown",
        ),
        ("--rx-array", str, "SPEC", "the same for the receive antennas"),
        ("--pilot-cycle", int, "N", "matrices that take turns, burst by burst"),
        (
            "--sparsity",
            _sparsity,
            "K",
            "beams to tell the methods, or auto (default: --keep-beams if sparse)",
        ),
        ("--coherence", int, "N", "symbols in a coherence block"),
        ("--paths", int, "N", "paths or clusters"),
        ("--keep-beams", int, "N", "nonzero beams of a sparse channel"),
        ("--subpaths", int, "N", "rays in a cluster"),
        ("--spread-deg", float, "DEG", "angular deviation in a cluster"),
        ("--doppler", float, "CYCLES", "largest Doppler shift of a fading channel, in cycles a block"),
        ("--variable", str, "NAME", "the array to take from a file that has several"),
        ("--antenna-axis", int, "AXIS", "the axis of a file that holds the transmit antennas"),
        ("--band", int, "N", "subcarriers, for wideband channels; the pilots are spread evenly over them"),
        ("--delay-spread", float, "TAPS", "mean delay of the paths (default: 4, or band / 32 if less)"),
        ("--subcarrier-axis", int, "AXIS", "the axis of a file that holds the subcarriers"),
        (
            "--speed",
            float,
            "KMH",
            "of a CDL user, at 2 GHz and 5 ms a burst (default: a new drop each burst)",
        ),
        ("--users", int, "K", "with --feedback; files then have the axes (bursts, users, Nr, Nt, band)"),
        ("--subbands", int, "N", "of a report (default: the most, up to 13, that divide the band)"),
        ("--layers", int, "N", "streams for each user"),
        ("--feedback-delay", int, "BURSTS", "the reports' age"),
        ("--precoder", str, "NAME", "mrt, zf or rzf"),
    ):
        fixed.add_argument(flag, type=value, metavar=metavar, help=_help(flag, text))
    fixed.add_argument(
        "--spacing",
        nargs="+",
        action="append",
        type=numbers,
        metavar="WAVELENGTHS",
        help="of a line or a lattice: one number, or one an axis (default: 0.5)",
    )
    fixed.add_argument("--tell-noise", action="store_true", help="give the methods the noise variance")

    output = parser.add_argument_group("output")
    output.add_argument("--out", metavar="FILE", help=".csv or .json; an interrupted sweep then resumes")
    output.add_argument("--plot", metavar="FILE", help=".png, .pdf or .svg")
    output.add_argument(
        "--metric",
        choices=METRICS,
        default="nmse_db",
        help="what to plot (default: nmse_db, or with --feedback sgcs and sum_rate)",
    )
    output.add_argument("--json", action="store_true", help="print the results as JSON instead of a table")
    output.add_argument("--show", metavar="FILE", help="print or plot a saved result, and run nothing")
    add_worker_options(parser)


def add_worker_options(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("running")
    group.add_argument("--workers", type=int, metavar="N", help="local processes (default: one per core)")
    group.add_argument("--cluster", metavar="ADDRESS", help="run on this Dask scheduler's workers instead")
    group.add_argument("--overwrite", action="store_true", help="start afresh, replacing earlier results")


def given_fields(args: Namespace) -> dict[str, Any]:
    """Those of `Sweep` that the options set."""
    given = {name: value for name, value in vars(args).items() if name in _DEFAULTS}
    for name, value in given.items():
        if isinstance(value, list):  # repeats of the flag, each with words, each with values
            given[name] = [item for words in value for word in words for item in word]
    return given


def main(args: Namespace) -> int:
    given = given_fields(args)
    if args.show and (given or args.out):
        raise InputError("--show runs nothing, so it takes only --plot, --metric and --json")
    if args.plot:
        check_figure_path(args.plot)
        check_output(args.plot, [args.show] if args.show else given.get("channels", ()))

    if args.show:
        results = read_results(args.show)
        show_warnings(results)
    else:
        try:
            results = run_sweep(
                Sweep(**given),
                args.out,
                workers=args.workers,
                cluster=args.cluster,
                overwrite=args.overwrite,
                progress=True,
            )
        except KeyboardInterrupt:
            advice = (
                "the same command, without --overwrite, resumes it"
                if args.out
                else "with --out FILE it could be resumed"
            )
            print(f"streamblocks: the sweep was interrupted; {advice}", file=sys.stderr)
            return 130
    if args.json:
        print(to_json(results), end="")
    else:
        print_table(results.points, Console(width=None if sys.stdout.isatty() else UNFOLDED_WIDTH))
    if args.plot:
        plot_results(results, args.plot, metric=args.metric)
    return 0


def _help(flag: str, text: str) -> str:
    default = _DEFAULTS[flag.removeprefix("--").replace("-", "_")]
    if default in (None, ()):
        return text
    return f"{text} (default: {' '.join(map(str, default)) if isinstance(default, tuple) else default})"


def _names(word: str) -> list[str]:
    return [name for name in word.split(",") if name]


def _channels(word: str) -> list[str]:
    """A file's name may hold a comma, so only lists of models are split."""
    return _names(word) if set(_names(word)) <= set(MODELS) else [word]


def numbers(word: str) -> list[float]:
    values: list[float] = []
    for item in _names(word):
        try:
            parts = [float(part) for part in item.split(":")]
            start, stop, step = parts * 2 + [1.0] if len(parts) == 1 else parts
            count = math.floor((stop - start) / step + 1e-9) + 1
        except (ValueError, ArithmeticError):
            raise ArgumentTypeError(f"{item!r} is neither a finite number nor START:STOP:STEP") from None
        if not 1 <= count <= MAX_POINTS:
            raise ArgumentTypeError(f"{item!r} must give 1 to {MAX_POINTS} values")
        values += (round(start + index * step, 9) for index in range(count))
    return [int(value) if value.is_integer() else value for value in values]


def _sparsity(word: str) -> int | str:
    if word != "auto" and not word.isdecimal():
        raise ArgumentTypeError(f"{word!r} is neither a whole number nor auto")
    return word if word == "auto" else int(word)
