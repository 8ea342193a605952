"""Pilots pass through channels and noise, and the estimates are scored against the truth.

With no options this is the paper's setting: 256 antennas, 128 pilots, 16 beams kept, DC-GPSR.
"""

from argparse import Namespace

from streamblocks.cli.downlink_options import add_downlink_options, channel_source, pilots_for
from streamblocks.cli.options import build_estimator, place_estimator

from streamblocks import Flowgraph
from streamblocks.blocks import Awgn, BeamspaceTransform, PilotTransmitter, RateEvaluator
from streamblocks.cli import launch


def build(args: Namespace) -> Flowgraph:
    source = channel_source(args)
    pilots = pilots_for(source.antennas, args)
    transmitter = PilotTransmitter(pilots)
    noise = Awgn(snr_db=args.snr_db, seed=args.seed + 2)
    beamspace = BeamspaceTransform()
    estimator = build_estimator(pilots, args)
    evaluator = RateEvaluator(snr_db=args.snr_db, pilot_length=pilots.length, coherence=args.coherence)

    graph = Flowgraph()
    graph.connect(source, transmitter, noise, beamspace, estimator, evaluator.port("estimate"))
    graph.connect(source, evaluator.port("truth"))
    place_estimator(graph, estimator, args)
    if args.fuse:
        graph.place(source, transmitter, noise, beamspace, evaluator)
    return graph


if __name__ == "__main__":
    launch(build, add_downlink_options)
