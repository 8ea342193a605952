"""Send the pilots of an OFDM signal as IQ to a file or a socket, with a stream for each port.

streamblocks run ofdm_transmitter --signal nr-csirs:prbs=24,row=18 --sample-rate 15.36e6 --out ports.cf32
"""

from argparse import ArgumentParser, Namespace

from streamblocks import Flowgraph
from streamblocks.blocks import OfdmSource
from streamblocks.cli import launch
from streamblocks.options import add_ofdm_options, add_radio_options, iq_sink, ofdm_signal


def options(parser: ArgumentParser) -> None:
    add_radio_options(parser, receiving=False)
    parser.set_defaults(bursts=100)
    parser.add_argument("--rate", type=float, help="bursts per second (default: as fast as they are taken)")
    parser.add_argument("--gain", type=float, default=1.0, help="multiplies every sample (%(default)s)")
    add_ofdm_options(parser)


def build(args: Namespace) -> Flowgraph:
    source = OfdmSource(ofdm_signal(args), count=args.bursts or None, rate=args.rate, gain=args.gain)
    sink = iq_sink(args)

    graph = Flowgraph()
    graph.connect(source, sink)
    graph.place(source, sink)
    return graph


if __name__ == "__main__":
    launch(build, options)
