"""Send pilot bursts as IQ to a file or a socket: a stream an antenna, or after a simulated channel.

streamblocks run iq_transmitter --pilots P.npy --simulate --snr-db 30 --out capture.sigmf-meta
"""

from argparse import ArgumentParser, Namespace

from streamblocks.cli.air_options import burst_count, burst_layout
from streamblocks.cli.pilot_file import load_pilots
from streamblocks.cli.transmitter_options import add_transmitter_options, channel_source, iq_sink

from streamblocks import Flowgraph
from streamblocks.blocks import ArrayFileSink, BurstFramer, BurstSource
from streamblocks.cli import launch


def options(parser: ArgumentParser) -> None:
    add_transmitter_options(parser)


def build(args: Namespace) -> Flowgraph:
    pilots = load_pilots(args)
    layout = burst_layout(pilots, args)
    channels = channel_source(args, pilots)
    sink = iq_sink(args)

    graph = Flowgraph()
    if channels is None:
        source = BurstSource(pilots, layout=layout, count=burst_count(args), rate=args.rate, gain=args.gain)
        graph.connect(source, sink)
        graph.place(source, sink)
        return graph

    framer = BurstFramer(
        pilots,
        layout=layout,
        snr_db=args.snr_db,
        carrier_offset=args.carrier_offset or 0.0,
        gain=args.gain,
        seed=args.seed,
    )
    graph.connect(channels, framer, sink)
    graph.place(framer, sink)
    if args.truth:
        graph.connect(channels, ArrayFileSink(args.truth, variable="H"))
    return graph


if __name__ == "__main__":
    launch(build, options)
