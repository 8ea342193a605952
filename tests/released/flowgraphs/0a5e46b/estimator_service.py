"""Channel estimation as a service for any ZeroMQ client.

Push `received` frames (Nr, L) to --input, and pull antenna-domain `channel` frames (Nr, Nt) from --output:
in order, with the same seq, t_ns and tags. An `end` frame follows the last estimate and ends the run.
With --subcarriers the channels are (Nr, Nt, band).
"""

from argparse import ArgumentParser, Namespace

from streamblocks import Flowgraph
from streamblocks.blocks import BeamspaceTransform, FrameSink, FrameSource
from streamblocks.cli import launch
from streamblocks.options import (
    add_estimator_options,
    add_key_options,
    add_pilot_options,
    build_estimator,
    load_arrays,
    load_keys,
    load_pilots,
    place_estimator,
)
from streamblocks.phy import AntennaArray, Pilots

MOST_VALUES = 2**22  # of complex128, in the 64 MiB that a frame holds


def socket_options(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("--input", required=True, metavar="ENDPOINT", help="bind a PULL socket for `received` frames")
    add("--output", required=True, metavar="ENDPOINT", help="bind a PUSH socket for `channel` frames")
    add("--keep-serving", action="store_true", help="ignore `end` frames and run until stopped")
    add_key_options(parser)


def options(parser: ArgumentParser) -> None:
    add_pilot_options(parser)
    socket_options(parser)
    add_estimator_options(parser)


def sockets(pilots: Pilots, rx_array: AntennaArray, args: Namespace) -> tuple[FrameSource, FrameSink]:
    """A request that does not fit the receive array, or whose reply would not fit a frame, is skipped."""
    keys = load_keys(args)
    requests = FrameSource(
        args.input,
        kind="received",
        shape=(rx_array.antennas or "Nr", pilots.length),
        max_values=MOST_VALUES // max(pilots.antennas * (pilots.band or 1), pilots.length) * pilots.length,
        ignore_end=args.keep_serving,
        keys=keys,
        insecure=args.insecure,
    )
    return requests, FrameSink(args.output, keys=keys, insecure=args.insecure)


def build(args: Namespace) -> Flowgraph:
    pilots = load_pilots(args)
    _, rx_array = load_arrays(args)
    requests, replies = sockets(pilots, rx_array, args)
    to_beamspace = BeamspaceTransform(rx_array=rx_array)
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
