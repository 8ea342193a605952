"""The sockets of the estimator service."""

from argparse import ArgumentParser, Namespace

from streamblocks.blocks.network import FrameSink, FrameSource
from streamblocks.cli.key_options import add_key_options, load_keys
from streamblocks.formats.frames import MAX_FRAME_BYTES
from streamblocks.phy import Pilots

_COMPLEX128_BYTES = 16


def add_service_options(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--input", required=True, metavar="ENDPOINT", help="bind a PULL socket for `received` frames"
    )
    parser.add_argument(
        "--output", required=True, metavar="ENDPOINT", help="bind a PUSH socket for `channel` frames"
    )
    parser.add_argument(
        "--keep-serving", action="store_true", help="ignore `end` frames and run until stopped"
    )
    add_key_options(parser)


def service_sockets(pilots: Pilots, args: Namespace) -> tuple[FrameSource, FrameSink]:
    keys = load_keys(args)
    # So many receive antennas that the reply would not fit a frame make a bad frame.
    most_antennas = MAX_FRAME_BYTES // (_COMPLEX128_BYTES * max(pilots.antennas, pilots.length))
    requests = FrameSource(
        args.input,
        kind="received",
        shape=("Nr", pilots.length),
        max_values=most_antennas * pilots.length,
        ignore_end=args.keep_serving,
        keys=keys,
        insecure=args.insecure,
    )
    return requests, FrameSink(args.output, keys=keys, insecure=args.insecure)
