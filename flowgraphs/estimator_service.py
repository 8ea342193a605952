"""Channel estimation as a service for any ZeroMQ client.

Push `received` frames (Nr, L) to --input, and pull antenna-domain `channel` frames (Nr, Nt) from --output:
in order, with the same seq, t_ns and tags. An `end` frame follows the last estimate and ends the run.
"""

from argparse import ArgumentParser, Namespace

from streamblocks import Flowgraph
from streamblocks.blocks import BeamspaceTransform, Estimator
from streamblocks.cli import launch
from streamblocks.cli.options import add_estimator_options, place_estimator
from streamblocks.cli.pilot_file import add_pilot_options, load_pilots
from streamblocks.cli.service_options import add_service_options, service_sockets


def options(parser: ArgumentParser) -> None:
    add_pilot_options(parser)
    add_service_options(parser)
    add_estimator_options(parser)


def build(args: Namespace) -> Flowgraph:
    pilots = load_pilots(args)
    requests, replies = service_sockets(pilots, args)
    estimator = Estimator(pilots, method=args.method, sparsity=args.sparsity)

    graph = Flowgraph()
    graph.connect(requests, BeamspaceTransform(), estimator, BeamspaceTransform(inverse=True), replies)
    place_estimator(graph, estimator, args)
    return graph


if __name__ == "__main__":
    launch(build, options)
