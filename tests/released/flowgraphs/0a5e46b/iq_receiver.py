"""Find the pilot bursts in an IQ file or stream, and estimate the channel of each.

streamblocks run iq_receiver --pilots P.npy --input capture.cf32 --out H.npy
"""

from argparse import ArgumentParser, Namespace

from streamblocks import Flowgraph
from streamblocks.blocks import ArrayFileSink, BeamspaceTransform, BurstSynchroniser, IqFileSink
from streamblocks.cli import launch
from streamblocks.options import (
    add_estimator_options,
    add_layout_options,
    add_pilot_options,
    add_radio_options,
    build_estimator,
    burst_layout,
    check_outputs,
    estimate_sinks,
    front_end,
    iq_source,
    load_arrays,
    load_pilots,
    place_estimator,
)


def options(parser: ArgumentParser) -> None:
    add_radio_options(parser, receiving=True)
    parser.add_argument(
        "--positions",
        metavar="FILE",
        help="also write a row a burst: seq, first sample, delay, carrier offset, SNR in dB",
    )
    parser.add_argument("--record", metavar="FILE", help="also write the IQ, as SigMF, raw IQ or WAV")
    add_pilot_options(parser)
    add_estimator_options(parser)
    add_layout_options(parser)


def build(args: Namespace) -> Flowgraph:
    check_outputs(args, args.positions, args.record)
    pilots = load_pilots(args)
    _, rx_array = load_arrays(args)
    source = iq_source(args)
    layout = burst_layout(pilots, args)
    corrections = front_end(layout)
    synchroniser = BurstSynchroniser(layout, count=args.bursts or None)
    to_beamspace = BeamspaceTransform(rx_array=rx_array)
    estimator = build_estimator(pilots, args)
    to_antennas = BeamspaceTransform(inverse=True)
    sinks = estimate_sinks(args, source, pilots)

    graph = Flowgraph()
    graph.connect(source, *corrections, synchroniser, to_beamspace, estimator, to_antennas)
    for sink in sinks:
        graph.connect(to_antennas, sink)
    if args.positions:
        metrics = ("sample", "delay", "carrier_offset", "snr_db")
        graph.connect(synchroniser, ArrayFileSink(args.positions, variable="positions", metrics=metrics))
    if args.record:
        graph.connect(source, IqFileSink(args.record))

    # The IQ and the estimates are larger than the pilots between them, so only those change process.
    graph.place(source, *corrections, synchroniser, to_beamspace)
    if args.workers == 1 and args.cluster is None:
        graph.place(estimator, to_antennas, *sinks)
    else:
        place_estimator(graph, estimator, args)
        graph.place(to_antennas, *sinks)
    return graph


if __name__ == "__main__":
    launch(build, options)
