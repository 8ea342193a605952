from argparse import Namespace

from streamblocks import options
from streamblocks.cli._released import PILOT_OPTIONS
from streamblocks.phy import Pilots

add_pilot_options = PILOT_OPTIONS.add


def load_pilots(args: Namespace) -> Pilots:
    view = PILOT_OPTIONS.read(args)
    view.pilot_length = None  # released with the downlink alone, so here it is the copy's own
    return options.load_pilots(view)
