from argparse import Namespace

from streamblocks import options
from streamblocks.block import Sink
from streamblocks.cli._released import today

_transmitter = today("iq_transmitter")
add_transmitter_options, channel_source = _transmitter.options, _transmitter.channel_source


def iq_sink(args: Namespace) -> Sink:
    options.check_outputs(args, args.truth)
    return options.iq_sink(args)
