"""Several estimators get the same bursts, and each is scored against the same truth.

The summary has a score line for each method. Its headline repeats the first method's, under that name.
"""

from argparse import ArgumentParser, Namespace

from streamblocks import Flowgraph
from streamblocks.blocks import Awgn, BeamspaceTransform, PilotTransmitter, RateEvaluator
from streamblocks.cli import launch
from streamblocks.options import (
    add_channel_options,
    add_estimator_options,
    add_pilot_options,
    build_estimators,
    channel_source,
    kept_beams,
    load_pilots,
    place_estimator,
)

METHODS = ["dc-gpsr", "omp", "sldc-gpsr-bb", "gpsr"]
WIDEBAND_METHODS = ["auto", "dc-gpsr", "lmmse", "ls"]


def options(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("--methods", nargs="+", metavar="NAME", help=f"each as for --method (default: {' '.join(METHODS)})")
    add("--snr-db", type=float, default=30.0, metavar="DB", help="default: 30")
    add("--coherence", type=int, default=600, metavar="N", help="symbols a coherence block (default: 600)")
    add("--fuse", action="store_true", help="run all blocks but the estimators in one process")
    add_channel_options(parser, bursts=500)  # the published methods take milliseconds for each
    add_pilot_options(parser, drawn=True)
    add_estimator_options(parser)


def methods(args: Namespace) -> list[str]:
    is_flat = args.band is None and args.subcarriers is None and args.subcarrier_axis is None
    return [*filter(None, [args.method]), *(args.methods or ())] or (METHODS if is_flat else WIDEBAND_METHODS)


def build(args: Namespace) -> Flowgraph:
    source = channel_source(args)
    pilots = load_pilots(args, antennas=source.antennas, seed=args.seed)
    noise = Awgn(snr_db=args.snr_db, seed=args.seed + 2)
    shared = source, PilotTransmitter(pilots), noise, BeamspaceTransform()

    graph = Flowgraph()
    graph.connect(*shared)
    evaluators = []
    for name, estimator in build_estimators(pilots, args, methods(args), kept_beams=kept_beams(args)).items():
        evaluator = RateEvaluator(
            snr_db=args.snr_db, pilot_length=pilots.length, coherence=args.coherence, band=pilots.band
        )
        estimator.name, evaluator.name = name, f"{name} score"
        graph.connect(shared[-1], estimator, evaluator.port("estimate"))
        graph.connect(source, evaluator.port("truth"))
        place_estimator(graph, estimator, args)
        evaluators.append(evaluator)
    if args.fuse:
        graph.place(*shared, *evaluators)
    return graph


if __name__ == "__main__":
    launch(build, options)
