from argparse import Namespace

from streamblocks import options
from streamblocks._checks import whole_number
from streamblocks.cli._released.later_flags import OptionGroup
from streamblocks.cli._released.released_flags import LAYOUT
from streamblocks.phy import Pilots
from streamblocks.phy.air import BurstLayout

_group = OptionGroup(options.add_layout_options, LAYOUT)
add_layout_options = _group.add


def burst_layout(pilots: Pilots, args: Namespace) -> BurstLayout:
    return options.burst_layout(pilots, _group.read(args))


def burst_count(args: Namespace) -> int | None:
    return whole_number("--bursts", args.bursts, 0) or None
