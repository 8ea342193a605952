"""The files or sockets through which IQ comes and goes, and to which a receiver's estimates go."""

import os
import re
from argparse import ArgumentParser, ArgumentTypeError, Namespace

from streamblocks._checks import whole_number
from streamblocks.block import Block, Sink, Source
from streamblocks.blocks import (
    ArrayFileSink,
    ClippingMeter,
    DcRemover,
    IqBalancer,
    IqFileSink,
    IqFileSource,
    Resampler,
)
from streamblocks.errors import InputError
from streamblocks.estimators.registry import default_method
from streamblocks.formats.iq.raw import FORMATS
from streamblocks.frame import Batch
from streamblocks.options.outputs import check_outputs
from streamblocks.options.sockets import (
    add_estimate_output_options,
    add_socket_options,
    estimate_sink,
    radio_sink,
    radio_source,
)
from streamblocks.phy import Pilots
from streamblocks.phy.air import BurstLayout

_AMPLE_SAMPLING = 16  # samples per symbol; more would only make the synchroniser's buffers larger


def add_radio_options(parser: ArgumentParser, *, receiving: bool) -> None:
    """--bursts, a receiver's --input, --out and --send or a transmitter's --out, and their details."""
    add = parser.add_argument
    if receiving:
        add(
            "--input",
            required=True,
            action="extend",
            nargs="+",
            metavar="FILE_OR_ENDPOINT",
            help="an IQ file, a FIFO, - for standard input, or a GNU Radio ZMQ PUSH Sink; one an antenna",
        )
        add("--out", metavar="FILE", help="the channels H (bursts, Nr, Nt): .npy, .npz, .mat, .h5, .csv")
        add("--bursts", type=_count, default=0, metavar="N", help="end after N bursts (0: never)")
        add("--sample-rate", type=float, metavar="HZ", help="of an input that does not tell")
    else:
        add(
            "--out",
            required=True,
            metavar="FILE_OR_ENDPOINT",
            help="SigMF, raw IQ or WAV, or the address for a GNU Radio ZMQ PULL Source",
        )
        add("--bursts", type=_count, default=1000, metavar="N", help="0: until stopped (%(default)s)")
        add("--sample-rate", type=float, metavar="HZ", help="to note in the file or in an rx_rate tag")
    add(
        "--sample-format",
        type=str.lower,
        choices=FORMATS,
        help="of a socket, or a file whose name does not tell",
    )
    add_socket_options(parser, receiving=receiving)
    if receiving:
        add_estimate_output_options(parser)


def iq_source(args: Namespace) -> Source:
    """The block that reads a receiver's --input."""
    whole_number("--vlen", args.vlen)
    for text in args.input:
        if re.fullmatch(r"[\w.*-]+:\d+", text) and not os.path.exists(text):
            raise InputError(f"{text}: no such file; for a socket write tcp://{text}")
    endpoints = [_is_endpoint(text) for text in args.input]
    if all(endpoints):
        return radio_source(args.input, args)
    if any(endpoints):
        raise InputError("--input takes files or endpoints, not both")
    channels = None if args.vlen == 1 else args.vlen
    return IqFileSource(
        args.input, sample_format=args.sample_format, channels=channels, timeout=args.idle_timeout
    )


def front_end(layout: BurstLayout) -> list[Block]:
    """The blocks that go between a source of IQ and the synchroniser, in their order."""
    sampling, resamplers = layout.samples_per_symbol, []
    if sampling is None and layout.symbol_rate:
        resamplers = [Resampler(sample_rate=_AMPLE_SAMPLING * layout.symbol_rate, upsample=False)]
    elif sampling is not None and sampling > _AMPLE_SAMPLING:
        resamplers = [Resampler(_AMPLE_SAMPLING / sampling)]
    return [ClippingMeter(), *resamplers, DcRemover(), IqBalancer()]


def iq_sink(args: Namespace) -> Sink:
    """The block that writes a transmitter's --out."""
    if _is_endpoint(args.out):
        return radio_sink(args.out, args)
    check_outputs(args, args.out)
    return IqFileSink(args.out, sample_format=args.sample_format, sample_rate=args.sample_rate)


class LivePage(Sink):
    """Discards the estimates, which the live page samples on their way in."""

    def process_batch(self, batch: Batch) -> None:
        pass


def estimate_sinks(args: Namespace, source: Source, pilots: Pilots | tuple[int | None, ...]) -> list[Sink]:
    """The blocks that take a receiver's antenna-domain estimates to --send and --out.

    In place of the pilots, the shape of one receive antenna's estimate may be given.
    """
    sinks = [sink] if (sink := estimate_sink(args)) else []
    if args.out is not None:
        if _is_endpoint(args.out):
            raise InputError("--out takes a file; to send the estimates to a socket, use --send")
        check_outputs(args, args.out)
        antennas = getattr(source, "antennas", None)
        shape = pilots.channel_shape if isinstance(pilots, Pilots) else pilots
        method = getattr(args, "method", None) or default_method(getattr(args, "sparsity", None))
        details = {"method": str(method)}
        sinks.append(
            ArrayFileSink(args.out, variable="H", shape=antennas and (antennas, *shape), details=details)
        )
    if not sinks and getattr(args, "monitor", None) is not None:
        return [LivePage()]
    if not sinks:
        raise InputError("say where the estimates go: --out FILE, --send ENDPOINT or --monitor PORT")
    return sinks


def _is_endpoint(text: str) -> bool:
    return "://" in text


def _count(word: str) -> int:
    if not re.fullmatch(r"\s*\+?\d[\d_]*\s*", word):
        raise ArgumentTypeError(f"must be a whole number of at least 0, not {word!r}")
    return int(word)
