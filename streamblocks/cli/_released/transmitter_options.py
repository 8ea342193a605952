from argparse import Namespace

from streamblocks import options
from streamblocks.block import Sink
from streamblocks.blocks import ChannelSource
from streamblocks.cli._released import today
from streamblocks.cli._released.later_flags import OptionGroup
from streamblocks.cli._released.released_flags import TRANSMITTER
from streamblocks.phy import Pilots

_transmitter = today("iq_transmitter")
_group = OptionGroup(_transmitter.options, TRANSMITTER)
add_transmitter_options = _group.add


def channel_source(args: Namespace, pilots: Pilots) -> ChannelSource | None:
    return _transmitter.channel_source(_group.read(args), pilots)


def iq_sink(args: Namespace) -> Sink:
    args = _group.read(args)
    options.check_outputs(args, args.truth)
    return options.iq_sink(args)
