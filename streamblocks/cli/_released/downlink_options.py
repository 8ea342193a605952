from argparse import Namespace

from streamblocks import options
from streamblocks.blocks.model_source import ModelSource
from streamblocks.cli._released import today
from streamblocks.cli._released.later_flags import OptionGroup
from streamblocks.cli._released.released_flags import DOWNLINK
from streamblocks.options.estimator import sparsity_for
from streamblocks.phy import Pilots

_group = OptionGroup(today("downlink").options, DOWNLINK)
add_downlink_options = _group.add


def channel_source(args: Namespace) -> ModelSource:
    """Also sets `args.sparsity`, the only way by which a copy's estimator learns of the truncation."""
    view = _group.read(args)
    source = options.channel_source(view)
    args.sparsity = sparsity_for(view.method, view, options.kept_beams(view), source.antennas)
    return source


def pilots_for(antennas: int, args: Namespace) -> Pilots:
    return options.load_pilots(_group.read(args), antennas=antennas, seed=args.seed)
