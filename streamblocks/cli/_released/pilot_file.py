from argparse import Namespace

from streamblocks import options
from streamblocks.cli._released import PILOT_OPTIONS
from streamblocks.phy import Pilots

add_pilot_options = PILOT_OPTIONS.add


def load_pilots(args: Namespace) -> Pilots:
    return options.load_pilots(PILOT_OPTIONS.read(args))
