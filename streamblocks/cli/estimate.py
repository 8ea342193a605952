"""Estimate antenna-domain channels from files of pilots and received bursts."""

import contextlib
import math
import os
import sys
from argparse import ArgumentParser, Namespace
from collections.abc import Iterable
from dataclasses import asdict

import numpy as np

from streamblocks._text import printable
from streamblocks.cli.output import print_json, print_statements, stdout_to_stderr
from streamblocks.errors import InputError
from streamblocks.estimation.arrays import ArrayJob
from streamblocks.estimation.responses import measured_part
from streamblocks.estimation.stream import StreamEstimator
from streamblocks.estimators import BurstEstimates
from streamblocks.estimators.registry import default_method
from streamblocks.formats.arrays.writing import ArrayWriter, check_array_output
from streamblocks.formats.statements import collecting_statements
from streamblocks.options.data_set import adopt_data_set
from streamblocks.options.estimator import add_method_options, given_flags
from streamblocks.options.outputs import input_files
from streamblocks.options.pilots import add_pilot_options, load_arrays
from streamblocks.options.received import add_received_options, load_pilots_and_received


def options(parser: ArgumentParser) -> None:
    add_pilot_options(parser)
    add_received_options(parser)
    add = add_method_options(parser)
    add(
        "--noise-var", type=float, metavar="V", help="noise variance of a complex sample (default: estimated)"
    )
    parser.add_argument(
        "--out",
        required=True,
        metavar="FILE",
        help="the channels, shaped like --received with Nt (then the band) last: .npy, .npz, .mat, .h5, .csv",
    )
    parser.add_argument("--json", action="store_true", help="print the outcome as one JSON object")


def main(args: Namespace) -> int:
    check_array_output(args.out, input_files(args))
    if args.save_array and os.path.realpath(args.save_array) == os.path.realpath(args.out):
        raise InputError(f"--save-array and --out are the same file, {args.out}")
    with stdout_to_stderr() if args.json else contextlib.nullcontext(), collecting_statements() as statements:
        seq = adopt_data_set(args)
        pilots, received = load_pilots_and_received(args)
        if seq is not None and ((seq - np.arange(len(seq))) % pilots.cycle).any():
            raise InputError(
                f"{args.received} lacks some bursts, so the rest are out of step with its pilot cycle"
            )
        measured = measured_part(pilots, received)
        pilots = measured.pilots
        method = args.method or default_method(args.sparsity)
        flags = given_flags(method, args)
        save_array = flags.pop("save_array", None)
        stream = StreamEstimator(pilots, method, args.sparsity, args.noise_var, save_array, flags)
        job = ArrayJob(stream, received, load_arrays(args)[1], measured)
        check_array_output(args.out, size=math.prod(job.shape) * job.dtype.itemsize)
        stream.start(job.dtype)
        with ArrayWriter(args.out, job.shape[1:], job.dtype, variable="H") as writer:
            writer.details["method"], done = stream.method, 0
            if horizon := stream.estimator._horizon:
                writer.details["horizon"] = horizon
            for result in _with_progress(job):
                bursts = np.arange(done, done := done + len(result.iterations))
                beside = {"seq": bursts if seq is None else seq[bursts]}
                if result.predicted_nmse is not None:
                    beside["predicted_nmse"] = result.predicted_nmse.astype(float)
                writer.append(result.channel.reshape(-1, *job.shape[1:]), beside)
        stream.finish()
    if args.json:
        print_json(
            {
                "method": stream.method,
                "shape": job.shape,
                "bursts": stream.bursts,
                "bursts_per_second": stream.bursts / job.seconds,
                "predicted_nmse_db": stream.predicted_nmse_db,
                "warnings": [*(text for each in statements for text in each.warnings), *stream.warnings],
                "inputs": list(map(asdict, statements)),
            }
            | ({"delay_window": pilots.delay_window} if pilots.band else {})
        )
    else:
        print_statements(statements)
        print(printable(f"Wrote H {job.shape}, estimated by {method}, to {args.out}"))
        if pilots.band:
            print(f"The pilots tell apart {pilots.delay_window} of 1 / bandwidth; any other wraps round")
    return 0


def _with_progress(job: ArrayJob) -> Iterable[BurstEstimates]:
    if len(job) == 1 or not sys.stderr.isatty():
        return job
    from rich.console import Console
    from rich.progress import track

    return track(job, "Estimating", console=Console(stderr=True), transient=True)
