"""The options of the iq_receiver flowgraph, and the blocks at its two ends."""

import os
import re
from argparse import ArgumentParser, Namespace

from streamblocks._checks import whole_number
from streamblocks.block import Sink, Source
from streamblocks.blocks import ArrayFileSink, IqFileSource
from streamblocks.cli.air_options import add_layout_options, add_sample_format_option
from streamblocks.cli.options import add_estimator_options
from streamblocks.cli.pilot_file import add_pilot_options
from streamblocks.cli.radio_options import (
    add_estimate_output_options,
    add_radio_options,
    estimate_sink,
    is_endpoint,
    radio_source,
)
from streamblocks.errors import InputError
from streamblocks.formats.paths import check_output
from streamblocks.phy import Pilots


def add_receiver_options(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--input",
        required=True,
        action="extend",
        nargs="+",
        metavar="FILE_OR_ENDPOINT",
        help="SigMF, raw IQ, WAV or a GNU Radio ZMQ PUSH Sink; give several for several receive antennas",
    )
    add_sample_format_option(parser)
    parser.add_argument(
        "--out", metavar="FILE", help="the channels H (bursts, Nr, Nt): .npy, .npz, .mat, .h5, .csv"
    )
    parser.add_argument("--bursts", type=int, default=0, metavar="N", help="end after N bursts (0: never)")
    parser.add_argument(
        "--positions",
        metavar="FILE",
        help="also write a row a burst: seq, first sample, delay, carrier offset, SNR in dB",
    )
    parser.add_argument("--record", metavar="FILE", help="also write the IQ, as SigMF, raw IQ or WAV")
    add_pilot_options(parser)
    add_estimator_options(parser)
    add_layout_options(parser)
    add_radio_options(parser)
    add_estimate_output_options(parser)


def iq_source(args: Namespace) -> Source:
    whole_number("--vlen", args.vlen)
    for text in args.input:
        if re.fullmatch(r"[\w.*-]+:\d+", text) and not os.path.exists(text):
            raise InputError(f"{text}: no such file; for a socket write tcp://{text}")
    endpoints = [is_endpoint(text) for text in args.input]
    if all(endpoints):
        return radio_source(args.input, args)
    if any(endpoints):
        raise InputError("--input takes files or endpoints, not both")
    channels = None if args.vlen == 1 else args.vlen
    return IqFileSource(args.input, sample_format=args.sample_format, channels=channels)


def estimate_sinks(args: Namespace, source: Source, pilots: Pilots) -> list[Sink]:
    for path in filter(None, (args.out, args.positions, args.record)):
        check_output(path, [args.pilots])
    sinks = [sink] if (sink := estimate_sink(args)) else []
    if args.out is not None:
        if is_endpoint(args.out):
            raise InputError("--out takes a file; to send the estimates to a socket, use --send")
        antennas = getattr(source, "antennas", None)
        sinks.append(ArrayFileSink(args.out, variable="H", shape=antennas and (antennas, pilots.antennas)))
    if not sinks:
        raise InputError("say where the estimates go: --out FILE, --send ENDPOINT or both")
    return sinks
