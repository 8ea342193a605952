"""Options that the IQ transmitter and receiver share."""

from argparse import ArgumentParser, Namespace

from streamblocks._checks import whole_number
from streamblocks.formats.iq.raw import FORMATS
from streamblocks.phy import Pilots
from streamblocks.phy.air import BurstLayout


def add_layout_options(parser: ArgumentParser) -> None:
    group = parser.add_argument_group(
        "burst layout", "A block is [sync][pilots][sync][data], a sample a symbol."
    )
    for name, meaning in (
        ("block_length", "samples from one burst to the next"),
        ("sync_length", "samples in a sync word"),
        ("sync_root", "root of its Zadoff-Chu sequence"),
    ):
        group.add_argument(
            f"--{name.replace('_', '-')}",
            type=int,
            default=getattr(BurstLayout, name),
            metavar="N",
            help=f"{meaning} (%(default)s)",
        )


def burst_layout(pilots: Pilots, args: Namespace) -> BurstLayout:
    return BurstLayout(
        pilots.length, block_length=args.block_length, sync_length=args.sync_length, sync_root=args.sync_root
    )


def burst_count(args: Namespace) -> int | None:
    """None for no end."""
    return whole_number("--bursts", args.bursts, 0) or None


def add_sample_format_option(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--sample-format", type=str.lower, choices=FORMATS, help="of an IQ file whose name does not tell"
    )
