from argparse import Namespace

from streamblocks.blocks import ChannelSource, FadingChannelSource
from streamblocks.cli._released import today
from streamblocks.options import channel_source, kept_beams
from streamblocks.options.estimator import FLAGS, flags_by_method, sparsity_for

_compare = today("compare")
add_compare_options = _compare.options


def source_and_methods(args: Namespace) -> tuple[ChannelSource | FadingChannelSource, dict[str, Namespace]]:
    """The source, and for each method the options that the downlink would run it with."""
    source, methods = channel_source(args), {}
    for method, flags in flags_by_method(_compare.methods(args), args).items():
        own = {"method": method, "sparsity": sparsity_for(method, args, kept_beams(args), source.antennas)}
        methods[method] = Namespace(**vars(args) | dict.fromkeys(FLAGS) | flags | own)
    return source, methods
