from argparse import Namespace

from streamblocks import options
from streamblocks.blocks import ChannelSource, FadingChannelSource
from streamblocks.cli._released import today
from streamblocks.options.estimator import sparsity_for
from streamblocks.phy import Pilots

add_downlink_options = today("downlink").options


def channel_source(args: Namespace) -> ChannelSource | FadingChannelSource:
    """Also sets `args.sparsity`, the only way by which a copy's estimator hears of the truncation."""
    source = options.channel_source(args)
    args.sparsity = sparsity_for(args.method, args, options.kept_beams(args), source.antennas)
    return source


def pilots_for(antennas: int, args: Namespace) -> Pilots:
    return options.load_pilots(args, antennas=antennas, seed=args.seed)
