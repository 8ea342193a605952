"""The options of the downlink flowgraph, and the source and pilots that they describe."""

from argparse import ArgumentParser, Namespace

import numpy as np

from streamblocks._checks import whole_number
from streamblocks.blocks import ChannelSource, FadingChannelSource
from streamblocks.cli.options import add_estimator_options
from streamblocks.errors import InputError
from streamblocks.formats.arrays import read_array
from streamblocks.phy import Pilots
from streamblocks.phy.pilots import PILOT_TYPES

_BURSTS, _KEEP_BEAMS, _PILOT_LENGTH = 10_000, 16, 128
# These model paths or clusters, so the number of beams that were kept tells them nothing.
METHODS_WITHOUT_BEAMS = ("auto", "gridless", "sbl")


def add_downlink_options(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("stream").add_argument
    add("--bursts", type=int, metavar="N", help=f"0: until stopped (default: {_BURSTS}, or the file once)")
    add("--rate", type=float, metavar="R", help="bursts a second (default: as fast as possible)")
    add("--snr-db", type=float, default=30.0, metavar="DB", help="default: 30")
    add("--coherence", type=int, default=600, metavar="N", help="symbols a coherence block (default: 600)")
    add("--seed", type=int, default=1, metavar="N", help="for pilots, channels and noise (default: 1)")
    add("--double", action="store_true", help="complex128 frames instead of complex64")
    add("--fuse", action="store_true", help="run all blocks but the estimator in one process")
    add = parser.add_argument_group("channels").add_argument
    add("--antennas", type=int, metavar="NT", help="transmit antennas (default: 256, or as in the file)")
    add("--rx-antennas", type=int, default=1, metavar="NR", help="receive antennas (default: 1)")
    add("--paths", type=int, default=3, metavar="N", help="paths or clusters (default: 3)")
    add("--subpaths", type=int, default=1, metavar="N", help="rays in each cluster (default: 1)")
    add(
        "--keep-beams",
        type=int,
        metavar="K",
        help=f"zero all other beams; 0: untruncated (default: {_KEEP_BEAMS})",
    )
    add("--doppler", type=float, metavar="F", help="a fading, untruncated stream; cycles a coherence block")
    add("--channels", metavar="FILE", help="antenna-domain channels, Nt on the last axis; never truncated")
    add("--variable", metavar="NAME", help="the array to take, if the file has several")
    add("--antenna-axis", type=int, metavar="AXIS", help="the file's axis of size Nt, from 0")
    add = parser.add_argument_group("pilots").add_argument
    add("--pilot-length", type=int, metavar="L", help=f"default: {_PILOT_LENGTH}, or Nt if that is less")
    add("--pilot-type", choices=PILOT_TYPES, default="gaussian", help="default: gaussian")
    add("--pilots", metavar="FILE", help="your own antenna-domain pilots P (Nt, L) instead")
    add_estimator_options(parser)


def channel_source(args: Namespace) -> ChannelSource | FadingChannelSource:
    """Also settles `args.sparsity`: the estimator is told how many beams truncated channels keep."""
    count = None if args.bursts is None else whole_number("--bursts", args.bursts, 0)
    if count is None and args.channels is None:
        count = _BURSTS
    seed = whole_number("--seed", args.seed, 0) + 1
    shared = {"count": count, "seed": seed, "rx_antennas": args.rx_antennas, "rate": args.rate}
    shared["dtype"] = np.complex128 if args.double else np.complex64
    if args.channels is None and (args.variable is not None or args.antenna_axis is not None):
        raise InputError("--variable and --antenna-axis describe the file of --channels, but none is given")
    if args.doppler is not None:
        if args.channels is not None or args.keep_beams or args.subpaths != 1:
            raise InputError("--doppler does not go with --channels, --keep-beams or --subpaths")
        antennas = 256 if args.antennas is None else args.antennas
        return FadingChannelSource(antennas, args.paths, doppler=args.doppler, **shared)
    keep_beams = _KEEP_BEAMS if args.keep_beams is None else args.keep_beams
    source = ChannelSource(
        args.antennas,
        args.paths,
        keep_beams=keep_beams,
        subpaths=args.subpaths,
        channels=args.channels,
        variable=args.variable,
        antenna_axis=args.antenna_axis,
        **shared,
    )
    truncated = args.channels is None and keep_beams
    if truncated and args.sparsity is None and args.method not in METHODS_WITHOUT_BEAMS:
        args.sparsity = min(keep_beams, source.antennas)
        if args.pilot_length is not None and args.sparsity > args.pilot_length > 0:
            raise InputError(
                f"sparsity {args.sparsity} is above the pilot length {args.pilot_length}: "
                "lower --keep-beams, or set it to 0 for untruncated channels"
            )
    return source


def pilots_for(antennas: int, args: Namespace) -> Pilots:
    if args.pilots is None:
        length = min(_PILOT_LENGTH, antennas) if args.pilot_length is None else args.pilot_length
        return Pilots.draw(args.pilot_type, antennas, length, args.seed)
    matrix = read_array(args.pilots)
    pilots = Pilots(matrix if matrix.shape[:1] == (antennas,) else matrix.T)
    if pilots.antennas != antennas or args.pilot_length not in (None, pilots.length):
        wanted = f"({antennas}, {args.pilot_length or 'L'})"
        raise InputError(f"{args.pilots}: the pilots must be {wanted}, not {matrix.shape}")
    return pilots
