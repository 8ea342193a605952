from argparse import Namespace

from streamblocks import options
from streamblocks.block import Sink, Source
from streamblocks.cli._released import rx_array_of, tell_rx_array, today
from streamblocks.phy import Pilots

add_receiver_options = today("iq_receiver").options


def iq_source(args: Namespace) -> Source:
    source = options.iq_source(args)
    tell_rx_array(source, rx_array_of(args))
    return source


def estimate_sinks(args: Namespace, source: Source, pilots: Pilots) -> list[Sink]:
    options.check_outputs(args, args.positions, args.record)
    return options.estimate_sinks(args, source, pilots)
