"""Draw a file of estimates, or the results of a sweep.

Estimates are antenna-domain channels, as `estimate` and the receivers write them. They show as one burst's
beams and a waterfall over all bursts. Wideband ones show by frequency and delay. A receiver's .npz, .mat
or .h5 file puts those in MHz and microseconds, and adds the Doppler spectrum.
"""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from streamblocks._text import printable
from streamblocks.cli.sweep import VIEW_OPTIONS, add_view_options, chosen_panels, numbers
from streamblocks.errors import InputError
from streamblocks.experiments import plot_estimates, read_results
from streamblocks.experiments.curves import plot_panels
from streamblocks.experiments.drawing import is_our_png
from streamblocks.experiments.result_files import holds_results
from streamblocks.formats.paths import check_input, check_output
from streamblocks.phy.channels.ends import parse_ends

_OF_ESTIMATES: tuple[str, ...] = (
    "truth",
    "burst",
    "array",
    "spacing",
    "variable",
    "truth_variable",
    "antenna_axis",
)
_OF_ESTIMATES += ("subcarrier_axis", "rx_array")


def options(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("file", metavar="FILE", help="estimates in any array format, or a sweep's .csv or .json")
    add("--out", metavar="FILE", help=".png, .pdf or .svg (default: FILE's name with .png)")
    add = parser.add_argument_group("estimates").add_argument
    add("--truth", metavar="FILE", help="the true channels of the same bursts, to draw the error")
    add("--burst", type=int, metavar="N", help="the one to draw by itself, from 0 (default: the last)")
    add("--array", metavar="SPEC", help="linear (the default), a lattice such as 8x4x2p, a file or unknown")
    add("--spacing", nargs="+", type=numbers, metavar="D", help="in wavelengths (default: 0.5)")
    add("--variable", metavar="NAME", help="the array to take, if FILE has several")
    add("--truth-variable", metavar="NAME", help="the same for --truth")
    add("--antenna-axis", type=int, metavar="AXIS", help="the axis of size Nt in both (default: the last)")
    add(
        "--subcarrier-axis", type=int, metavar="AXIS", help="of wideband channels (default: the last of four)"
    )
    add("--rx-array", metavar="SPEC", help="for wideband channels, whose larger array is drawn")
    add_view_options(parser.add_argument_group("what to show of a sweep").add_argument)


def main(args: Namespace) -> int:
    file = check_input(args.file)
    out = _default_output(file) if args.out is None else args.out
    check_output(out, filter(None, [file, args.truth, args.array, args.rx_array]))
    given = {name: value for name in _OF_ESTIMATES if (value := getattr(args, name)) is not None}
    if holds_results(file):
        if given:
            flag = next(iter(given)).replace("_", "-")
            raise InputError(f"--{flag} is for estimates, but {file} holds the results of a sweep")
        plot_panels(chosen_panels(read_results(file), args), out)
    else:
        if flag := next((name for name in VIEW_OPTIONS if getattr(args, name)), ""):
            raise InputError(f"--{flag} is for the results of a sweep, which {file} does not hold")
        spacing = [number for word in given.pop("spacing", ()) for number in word]
        if args.array or args.rx_array or spacing:
            given["array"], rx_array = parse_ends(args.array, args.rx_array, spacing or None)
            given["rx_array"] = args.rx_array and rx_array
        plot_estimates(file, out, **given)
    print(printable(f"Wrote {out}"))
    return 0


def _default_output(file: Path) -> Path:
    """Nobody named it, so it replaces only an earlier figure."""
    out = file.with_suffix(".png")
    if out.is_file() and not is_our_png(out):
        raise InputError(f"{out} exists and is not a figure of ours: name the output with --out")
    return out
