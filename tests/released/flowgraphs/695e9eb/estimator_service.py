"""Channel estimation as a service for any ZeroMQ client.

Push `received` frames (Nr, L) to --input, and pull antenna-domain `channel` frames (Nr, Nt) from --output:
in order, with the same seq, t_ns and tags. An `end` frame follows the last estimate and ends the run.
"""

from argparse import ArgumentParser, Namespace

from streamblocks.cli.options import add_estimator_options, build_estimator, place_estimator
from streamblocks.cli.pilot_file import add_pilot_options, load_pilots
from streamblocks.cli.service_options import add_service_options, service_sockets

from streamblocks import Flowgraph
from streamblocks.blocks import BeamspaceTransform
from streamblocks.cli import launch


def options(parser: ArgumentParser) -> None:
    add_pilot_options(parser)
    add_service_options(parser)
    add_estimator_options(parser)


def build(args: Namespace) -> Flowgraph:
    pilots = load_pilots(args)
    requests, replies = service_sockets(pilots, args)
    to_beamspace = BeamspaceTransform()
    estimator = build_estimator(pilots, args)
    to_antennas = BeamspaceTransform(inverse=True)

    graph = Flowgraph()
    graph.connect(requests, to_beamspace, estimator, to_antennas, replies)
    graph.place(requests, to_beamspace)
    place_estimator(graph, estimator, args)
    graph.place(to_antennas, replies)
    return graph


if __name__ == "__main__":
    launch(build, options)
