"""Find the pilot bursts in an IQ file or stream, and estimate the channel of each.

streamblocks run iq_receiver --pilots P.npy --input capture.cf32 --out H.npy
"""

from argparse import ArgumentParser, Namespace

from streamblocks.cli.air_options import burst_count, burst_layout
from streamblocks.cli.options import build_estimator, place_estimator
from streamblocks.cli.pilot_file import load_pilots
from streamblocks.cli.receiver_options import add_receiver_options, estimate_sinks, iq_source

from streamblocks import Flowgraph
from streamblocks.blocks import ArrayFileSink, BeamspaceTransform, BurstSynchroniser, IqFileSink
from streamblocks.cli import launch


def options(parser: ArgumentParser) -> None:
    add_receiver_options(parser)


def build(args: Namespace) -> Flowgraph:
    pilots = load_pilots(args)
    source = iq_source(args)
    synchroniser = BurstSynchroniser(burst_layout(pilots, args), count=burst_count(args))
    to_beamspace = BeamspaceTransform()
    estimator = build_estimator(pilots, args)
    to_antennas = BeamspaceTransform(inverse=True)
    sinks = estimate_sinks(args, source, pilots)

    graph = Flowgraph()
    graph.connect(source, synchroniser, to_beamspace, estimator, to_antennas)
    for sink in sinks:
        graph.connect(to_antennas, sink)
    if args.positions:
        metrics = ("sample", "delay", "carrier_offset", "snr_db")
        graph.connect(synchroniser, ArrayFileSink(args.positions, variable="positions", metrics=metrics))
    if args.record:
        graph.connect(source, IqFileSink(args.record))

    # The IQ and the estimates are larger than the pilots between them, so only those change process.
    graph.place(source, synchroniser, to_beamspace)
    if args.workers == 1 and args.cluster is None:
        graph.place(estimator, to_antennas, *sinks)
    else:
        place_estimator(graph, estimator, args)
        graph.place(to_antennas, *sinks)
    return graph


if __name__ == "__main__":
    launch(build, options)
