"""Where the pilots lie in a stream of single-carrier samples, and how fast those come."""

import math
from argparse import ArgumentParser, Namespace

from streamblocks._checks import positive_number
from streamblocks.errors import InputError
from streamblocks.phy import Pilots
from streamblocks.phy.air import BurstLayout
from streamblocks.phy.air.layout import refuse_subcarriers


def add_layout_options(parser: ArgumentParser) -> None:
    """--block-length, --sync-length, --sync-root, --samples-per-symbol, --rolloff and --symbol-rate."""
    add = parser.add_argument_group("burst layout", "A block is [sync][pilots][sync][data].").add_argument
    for name, meaning in (
        ("block_length", "symbols from one burst to the next"),
        ("sync_length", "symbols in a sync word"),
        ("sync_root", "root of its Zadoff-Chu sequence"),
    ):
        flag = f"--{name.replace('_', '-')}"
        add(flag, type=int, default=getattr(BurstLayout, name), metavar="N", help=f"{meaning} (%(default)s)")
    add(
        "--samples-per-symbol",
        type=float,
        metavar="X",
        help="1 for bare symbols (the default), or any number from 1 + B up for pulses",
    )
    add(
        "--rolloff",
        type=float,
        default=BurstLayout.rolloff,
        metavar="B",
        help="of the root-raised-cosine pulse (%(default)s)",
    )
    add("--symbol-rate", type=float, metavar="HZ", help="sets the samples per symbol from the sample rate")


def burst_layout(pilots: Pilots, args: Namespace) -> BurstLayout:
    """The layout of bursts that hold these pilots."""
    refuse_subcarriers(pilots)
    # A flowgraph file may have put options of its own in place of a group.
    sampling, symbol_rate, sample_rate = (
        getattr(args, name, None) for name in ("samples_per_symbol", "symbol_rate", "sample_rate")
    )
    if sample_rate is not None and symbol_rate is None:
        sampling = 1 if sampling is None else positive_number("the samples per symbol", sampling)
        symbol_rate = positive_number("the sample rate", sample_rate) / sampling
    layout = BurstLayout(
        pilots.length,
        block_length=args.block_length,
        sync_length=args.sync_length,
        sync_root=args.sync_root,
        cycle=pilots.cycle,
        samples_per_symbol=sampling,
        rolloff=getattr(args, "rolloff", BurstLayout.rolloff),
        symbol_rate=symbol_rate,
    )
    if sample_rate is None:
        return layout
    if sampling is not None and not math.isclose(sampling * symbol_rate, sample_rate, rel_tol=1e-3):
        raise InputError(
            f"--sample-rate over --symbol-rate is {sample_rate / symbol_rate:g}, but --samples-per-symbol is "
            f"{sampling:g}: leave one of them out"
        )
    return layout.at_sample_rate(sample_rate)
