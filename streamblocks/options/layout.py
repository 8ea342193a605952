"""Where the pilots lie in a stream of single-carrier samples."""

from argparse import ArgumentParser, Namespace

from streamblocks.phy import Pilots
from streamblocks.phy.air import BurstLayout
from streamblocks.phy.air.layout import refuse_cycle


def add_layout_options(parser: ArgumentParser) -> None:
    """--block-length, --sync-length and --sync-root."""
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
    """The layout of bursts that hold these pilots."""
    refuse_cycle(pilots)
    return BurstLayout(
        pilots.length, block_length=args.block_length, sync_length=args.sync_length, sync_root=args.sync_root
    )
