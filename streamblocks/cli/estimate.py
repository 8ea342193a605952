"""Estimate antenna-domain channels from files of pilots and received bursts."""

import sys
import warnings
from argparse import ArgumentParser, Namespace
from collections.abc import Iterable

import numpy as np

from streamblocks._text import note, printable
from streamblocks.blocks.estimator import default_method, warn_if_poor_on_average
from streamblocks.cli.pilot_file import add_pilot_options
from streamblocks.cli.received_file import add_received_options, load_pilots_and_received
from streamblocks.estimators import NotSparseWarning, create
from streamblocks.formats.arrays.writing import ArrayWriter, check_array_output
from streamblocks.phy import channel_to_antennas, received_to_beamspace

_VECTORS_AT_ONCE = 256


def options(parser: ArgumentParser) -> None:
    add_pilot_options(parser)
    add_received_options(parser)
    parser.add_argument(
        "--out",
        required=True,
        metavar="FILE",
        help="the channels H, shaped like R with Nt last: .npy, .npz, .mat, .h5 or .csv",
    )
    parser.add_argument("--method", metavar="NAME", help="default: dc-gpsr with --sparsity, else auto")
    parser.add_argument(
        "--sparsity",
        type=int,
        metavar="K",
        help="beams in each receive beam of a channel (default: from the data)",
    )
    parser.add_argument(
        "--noise-var", type=float, metavar="V", help="noise variance of a complex sample (default: estimated)"
    )


def main(args: Namespace) -> int:
    check_array_output(args.out, (args.pilots, args.received))
    pilots, received = load_pilots_and_received(args)
    method = args.method or default_method(args.sparsity)
    estimator = create(method, pilots.measurement, sparsity=args.sparsity)
    dtype = np.dtype(np.complex64 if received.dtype.char in "efF" else np.complex128)
    shape = (*received.shape[:-1], pilots.antennas)
    check_array_output(args.out, size=int(np.prod(shape)) * dtype.itemsize)

    bursts = received if received.ndim == 3 else np.atleast_2d(received)[:, np.newaxis]
    step = max(1, _VECTORS_AT_ONCE // bursts.shape[1])
    with (
        warnings.catch_warnings(record=True) as caught,
        ArrayWriter(args.out, shape[1:], dtype, variable="H") as writer,
    ):
        warnings.simplefilter("default", NotSparseWarning)
        predicted = 0.0
        for start in _with_progress(range(0, len(bursts), step)):
            beamspace = received_to_beamspace(bursts[start : start + step].astype(dtype))
            result = estimator.estimate_bursts(beamspace, args.noise_var)
            writer.append(channel_to_antennas(result.channel).reshape(-1, *shape[1:]))
            predicted += 0 if result.predicted_nmse is None else result.predicted_nmse.sum()
        warn_if_poor_on_average(method, predicted / len(bursts), pilots.length)
    for message in {warning.category: warning.message for warning in reversed(caught)}.values():
        note(f"warning: {message}")
    print(printable(f"Wrote H {shape}, estimated by {method}, to {args.out}"))
    return 0


def _with_progress(steps: range) -> Iterable[int]:
    if len(steps) == 1 or not sys.stderr.isatty():
        return steps
    from rich.console import Console
    from rich.progress import track

    return track(steps, "Estimating", console=Console(stderr=True), transient=True)
