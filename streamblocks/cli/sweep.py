"""Compare estimators by Monte-Carlo trials over SNR, pilot length, pilots, channel and converter.

Lists take spaces or commas. Numbers also take ranges: 0:40:5 is 0, 5, ..., 40.
"""

import dataclasses
import math
import os
import sys
from argparse import SUPPRESS, ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Callable, Collection
from functools import partial
from typing import Any

from rich.console import Console

from streamblocks._text import note
from streamblocks.errors import InputError
from streamblocks.estimators.registry import split_methods
from streamblocks.experiments import Point, Results, Sweep, read_results, run_sweep
from streamblocks.experiments.curves import plot_panels
from streamblocks.experiments.drawing import check_figure_path
from streamblocks.experiments.matrices import MATRIX_TYPES
from streamblocks.experiments.panels import X_AXES, Panels, arrange, curve_names
from streamblocks.experiments.points import METRICS, Coordinates
from streamblocks.experiments.result_files import write_json
from streamblocks.experiments.run import show_warnings
from streamblocks.experiments.saved import sweep_like
from streamblocks.experiments.setting import IDENTITIES, input_files
from streamblocks.experiments.sweep import AXES, MAX_POINTS
from streamblocks.experiments.table import UNFOLDED_WIDTH, check_table_path, print_table, write_panels
from streamblocks.formats.paths import check_output
from streamblocks.phy.channels.models import MODELS

VIEW_OPTIONS = ("metric", "x", "only", "labels")
_DEFAULTS = {field.name: field.default for field in dataclasses.fields(Sweep)}


def options(parser: ArgumentParser) -> None:
    # Options left out stay out of the namespace, so that `Sweep` alone holds the defaults.
    axes = parser.add_argument_group("what to sweep over", argument_default=SUPPRESS)
    for flags, kind, metavar, text in (
        (("--methods", "--method"), split_methods, "NAME", "NAME[:KEY=VALUE,...], file.py:Name, or a bound"),
        (("--snr-db",), numbers, "DB", "signal-to-noise ratios"),
        (("--pilot-lengths", "--pilot-length"), numbers, "L", "pilots in a burst"),
        (
            ("--matrices",),
            partial(_names_or_file, MATRIX_TYPES),
            "TYPE_OR_FILE",
            f"{', '.join(MATRIX_TYPES)}, or files of pilots (Nt, L)",
        ),
        (
            ("--channels",),
            partial(_names_or_file, MODELS),
            "MODEL_OR_FILE",
            f"{', '.join(MODELS)}, or antenna-domain files",
        ),
        (("--adc-bits",), numbers, "B", "bits of the converter on each of I and Q; 0 is ideal"),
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
    for flag, text in (
        ("--tell-noise", "give the methods the noise variance"),
        ("--normalise-channels", "scale each file to the simulated channels' power"),
        ("--timing", "also measure each method's time a burst"),
        ("--keep-errors", "also store each burst's error"),
    ):
        fixed.add_argument(flag, action="store_true", help=text)
    parser.add_argument("--like", metavar="FILE", help="take the defaults from this saved result")

    output = parser.add_argument_group("output")
    output.add_argument(
        "--out",
        metavar="FILE",
        help=".csv or .json; a sweep then resumes, and more values compute only new points",
    )
    output.add_argument("--plot", metavar="FILE", help=".png, .pdf or .svg")
    output.add_argument("--table", metavar="FILE", help=".tex or .md, with a row for each method")
    output.add_argument("--json", action="store_true", help="print the results as JSON instead of a table")
    output.add_argument(
        "--show", metavar="FILE", help="print or plot a saved result or its journal, and run nothing"
    )
    add_view_options(parser.add_argument_group("what to show of a sweep").add_argument)
    parser.set_defaults(metric="nmse_db")
    add_worker_options(parser)


def add_view_options(add: Callable[..., Any]) -> None:
    add("--metric", choices=METRICS, help="default: nmse_db, or with feedback sgcs and sum_rate")
    add("--x", choices=X_AXES, help="the horizontal axis (default: the one with the most values)")
    add("--only", nargs="+", action="extend", metavar="FIELD=VALUE", help="such as snr_db=10,20 method=omp")
    add("--labels", nargs="+", action="extend", metavar="METHOD=LABEL", help="the methods' names in print")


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
    if args.show and (given or args.out or args.like):
        raise InputError("--show runs nothing, so it takes only the options of what to show")
    saved = read_results(args.like).setting if args.like else {}
    sweep = Sweep(**(sweep_like(args.like, saved, given) | given))
    for path, check in ((args.plot, check_figure_path), (args.table, check_table_path)):
        if path:
            check(path)
            check_output(path, [args.show] if args.show else input_files(sweep))
    _subset(args.only)  # a misspelt field is refused before the run

    if args.show:
        results = read_results(args.show)
        show_warnings(results)
    else:
        try:
            results = run_sweep(
                sweep,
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
    if given.keys() <= set(AXES):
        _note_changes(args.like, saved, results.setting)
    points = chosen_points(results, args)
    if args.json:
        write_json(sys.stdout, Results(results.setting, points))
    else:
        print_table(points, Console(width=None if sys.stdout.isatty() else UNFOLDED_WIDTH))
    if args.plot:
        plot_panels(chosen_panels(results, args), args.plot)
    if args.table:
        write_panels(chosen_panels(results, args, for_table=True), args.table)
    return 0


def chosen_points(results: Results, args: Namespace) -> list[Point]:
    points = results.points
    for field, values in _subset(args.only).items():
        present = dict.fromkeys(getattr(point, field) for point in results.points)
        if lacking := [value for value in values if value not in present]:
            raise InputError(f"--only: no point has {field} {lacking[0]!r}, only {str(list(present))[:200]}")
        points = [point for point in points if getattr(point, field) in values]
    return points


def chosen_panels(results: Results, args: Namespace, *, for_table: bool = False) -> Panels:
    methods, labels = {name for point in results.points for name in curve_names(point)}, {}
    for word in args.labels or ():  # a method's name and its label may both hold an equals sign
        if not (
            method := max((each for each in methods if word.startswith(f"{each}=")), key=len, default="")
        ):
            raise InputError(
                f"--labels takes METHOD=LABEL for one of {', '.join(sorted(methods))}, not {word!r}"
            )
        labels[method] = word.removeprefix(f"{method}=")
    return arrange(
        chosen_points(results, args), args.metric or "nmse_db", args.x, labels, for_table=for_table
    )


def _subset(words: list[str] | None) -> dict[str, list[Any]]:
    subset: dict[str, list[Any]] = {}
    for word in words or ():
        field, _, text = word.partition("=")
        if (field := field.replace("-", "_")) not in Coordinates._fields or not text:
            raise InputError(
                f"--only takes FIELD=VALUE for one of {', '.join(Coordinates._fields)}, not {word!r}"
            )
        try:
            split: Any = (
                numbers if field in X_AXES else split_methods if field in ("method", "feedback") else _names
            )
            subset.setdefault(field, []).extend(split(text))
        except ArgumentTypeError as error:
            raise InputError(f"--only {field}: {error}") from None
    return subset


def _note_changes(path: str, saved: dict[str, Any], setting: dict[str, Any]) -> None:
    for key in (*IDENTITIES, "array_checksums"):
        for name, identity in saved.get(key, {}).items():
            if setting.get(key, {}).get(name, identity) != identity:
                note(f"warning: {name} has changed since {path} was made")


def _help(flag: str, text: str) -> str:
    default = _DEFAULTS[flag.removeprefix("--").replace("-", "_")]
    if default in (None, ()):
        return text
    return f"{text} (default: {' '.join(map(str, default)) if isinstance(default, tuple) else default})"


def _names(word: str) -> list[str]:
    return [name for name in word.split(",") if name]


def _names_or_file(known: Collection[str], word: str) -> list[str]:
    """A file's name may hold a comma, so a word is split only if it is no file."""
    return [word] if os.path.lexists(word) or not set(_names(word)) & set(known) else _names(word)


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
