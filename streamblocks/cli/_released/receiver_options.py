from argparse import Namespace

from streamblocks import options
from streamblocks.block import Sink, Source
from streamblocks.cli._released import rx_array_of, tell_rx_array, today
from streamblocks.cli._released.later_flags import OptionGroup
from streamblocks.cli._released.released_flags import RECEIVER
from streamblocks.phy import Pilots

_group = OptionGroup(today("iq_receiver").options, RECEIVER)
add_receiver_options = _group.add


def iq_source(args: Namespace) -> Source:
    source = options.iq_source(_group.read(args))
    tell_rx_array(source, rx_array_of(args))
    return source


def estimate_sinks(args: Namespace, source: Source, pilots: Pilots) -> list[Sink]:
    args = _group.read(args)
    options.check_outputs(args, args.positions, args.record)
    return options.estimate_sinks(args, source, pilots)
