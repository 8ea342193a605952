"""Several estimators hear the same bursts, and each is scored against the same truth.

The summary has a score line for each method. Its headline figures are the first method's.
"""

from argparse import Namespace

from streamblocks.cli.compare_options import add_compare_options, source_and_methods
from streamblocks.cli.downlink_options import pilots_for
from streamblocks.cli.options import build_estimator, place_estimator

from streamblocks import Flowgraph
from streamblocks.blocks import Awgn, BeamspaceTransform, PilotTransmitter, RateEvaluator
from streamblocks.cli import launch


def build(args: Namespace) -> Flowgraph:
    source, methods = source_and_methods(args)
    pilots = pilots_for(source.antennas, args)
    shared = (
        source,
        PilotTransmitter(pilots),
        Awgn(snr_db=args.snr_db, seed=args.seed + 2),
        BeamspaceTransform(),
    )

    graph = Flowgraph()
    graph.connect(*shared)
    evaluators = []
    for name, method_args in methods.items():
        estimator = build_estimator(pilots, method_args)
        evaluator = RateEvaluator(snr_db=args.snr_db, pilot_length=pilots.length, coherence=args.coherence)
        estimator.name, evaluator.name = name, f"{name} score"
        graph.connect(shared[-1], estimator, evaluator.port("estimate"))
        graph.connect(source, evaluator.port("truth"))
        place_estimator(graph, estimator, method_args)
        evaluators.append(evaluator)
    if args.fuse:
        graph.place(*shared, *evaluators)
    return graph


if __name__ == "__main__":
    launch(build, add_compare_options)
