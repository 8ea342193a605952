"""Pilots pass through channels and noise, and the estimates are scored against the truth.

With no options this is the paper's setting: 256 antennas, 128 pilots, 16 beams kept, DC-GPSR.
With --band the channels are wideband and untruncated, and the method is auto.
"""

from argparse import ArgumentParser, Namespace

from streamblocks import Flowgraph
from streamblocks.blocks import Adc, Awgn, BeamspaceTransform, PilotTransmitter, RateEvaluator
from streamblocks.cli import launch
from streamblocks.options import (
    add_channel_options,
    add_estimator_options,
    add_pilot_options,
    build_estimator,
    channel_source,
    data_set_sink,
    kept_beams,
    load_pilots,
    place_estimator,
)


def options(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("--snr-db", type=float, default=30.0, metavar="DB", help="default: 30")
    add("--coherence", type=int, default=600, metavar="N", help="symbols a coherence block (default: 600)")
    add(
        "--adc-bits", type=int, default=0, metavar="B", help="of the receiver's converter (default: 0, ideal)"
    )
    add("--out", metavar="FILE", help="a data set of P, Y, H_true, H and noise_var: .npz, .mat or .h5")
    add("--fuse", action="store_true", help="use one process for the link and one for estimating")
    add_channel_options(parser)
    add_pilot_options(parser, drawn=True)
    add_estimator_options(parser)


def build(args: Namespace) -> Flowgraph:
    source = channel_source(args)
    pilots = load_pilots(args, antennas=source.antennas, seed=args.seed)
    transmitter = PilotTransmitter(pilots)
    noise = Awgn(snr_db=args.snr_db, seed=args.seed + 2, tell_variance=args.out is not None)
    receiver = [noise, Adc(args.adc_bits)] if args.adc_bits else [noise]
    beamspace = BeamspaceTransform()
    estimator = build_estimator(pilots, args, kept_beams=kept_beams(args))
    evaluator = RateEvaluator(
        snr_db=args.snr_db, pilot_length=pilots.length, coherence=args.coherence, band=pilots.band
    )

    graph = Flowgraph()
    graph.connect(source, transmitter, *receiver, beamspace, estimator, evaluator.port("estimate"))
    graph.connect(source, evaluator.port("truth"))
    writers = []
    if args.out is not None:
        writers = [
            BeamspaceTransform(inverse=True),
            sink := data_set_sink(args, source, pilots, estimator.method),
        ]
        graph.connect(estimator, writers[0], sink.port("in"))
        graph.connect(receiver[-1], sink.port("Y"))
        graph.connect(source, sink.port("H_true"))
        graph.connect(noise.port("variance"), sink.port("noise_var"))
    link = [source, transmitter, *receiver, beamspace]
    if args.fuse and args.workers == 1 and args.cluster is None:
        graph.place(*link, *writers)
        graph.place(estimator, evaluator)  # evens out the load, and spares the estimates a trip back
    else:
        place_estimator(graph, estimator, args)
        if together := [*link, evaluator, *writers] if args.fuse else writers:
            graph.place(*together)
    return graph


if __name__ == "__main__":
    launch(build, options)
