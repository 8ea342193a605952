"""Find an OFDM signal in an IQ file or stream, and estimate each burst's channel (Nr, ports, subcarriers).

streamblocks run ofdm_receiver --signal lte-crs --sample-rate 19.2e6 --input cell.cs8 --out H.npy
"""

from argparse import ArgumentParser, Namespace
from functools import partial

from streamblocks import Flowgraph
from streamblocks.blocks import ArrayFileSink, BeamspaceTransform, IqFileSink, OfdmEstimator, OfdmSynchroniser
from streamblocks.cli import launch
from streamblocks.options import (
    add_array_options,
    add_estimator_options,
    add_ofdm_options,
    add_radio_options,
    build_estimator,
    check_outputs,
    estimate_sinks,
    iq_source,
    load_arrays,
    ofdm_front_end,
    place_estimator,
    wanted_signal,
)


def options(parser: ArgumentParser) -> None:
    add_radio_options(parser, receiving=True)
    parser.add_argument(
        "--positions",
        metavar="FILE",
        help="also write a row a burst: seq, first sample, delay, carrier offset in subcarriers, SNR in dB, "
        "and for nr-ssb the beam",
    )
    parser.add_argument("--record", metavar="FILE", help="also write the IQ, as SigMF, raw IQ or WAV")
    parser.add_argument(
        "--centre-frequency",
        type=float,
        metavar="HZ",
        help="where the radio was tuned, unless the input says",
    )
    add_ofdm_options(parser)
    add_array_options(parser)
    add_estimator_options(parser)


def build(args: Namespace) -> Flowgraph:
    check_outputs(args, args.positions, args.record)
    array, rx_array = load_arrays(args)
    source = iq_source(args)
    signal = wanted_signal(args, source)
    corrections = ofdm_front_end(signal, args, source)
    synchroniser = OfdmSynchroniser(signal, count=args.bursts or None, centre_frequency=args.centre_frequency)
    to_beamspace = BeamspaceTransform(rx_array=rx_array)
    make = partial(build_estimator, args=args)  # a cell's pilots are known only once it is found
    estimator = OfdmEstimator([make(pilots) for pilots in synchroniser.pilots(array)] or make, array=array)
    to_antennas = BeamspaceTransform(inverse=True)
    sinks = estimate_sinks(args, source, synchroniser.channel_shape)

    graph = Flowgraph()
    graph.connect(source, *corrections, synchroniser, to_beamspace, estimator, to_antennas)
    for sink in sinks:
        graph.connect(to_antennas, sink)
    if args.positions:
        metrics = (
            "sample",
            "delay",
            "carrier_offset",
            "snr_db",
            *["ssb_index"] * ("nr-ssb" in (args.signal or "")),
        )
        graph.connect(synchroniser, ArrayFileSink(args.positions, variable="positions", metrics=metrics))
    if args.record:
        graph.connect(source, IqFileSink(args.record, sample_rate=args.sample_rate))

    # The IQ and the estimates are larger than the pilots between them, so only those change process.
    graph.place(source, *corrections, synchroniser)
    if args.workers == 1 and args.cluster is None:
        graph.place(to_beamspace, estimator, to_antennas, *sinks)
    else:
        place_estimator(graph, estimator, args)
        graph.place(to_antennas, *sinks)
    return graph


if __name__ == "__main__":
    launch(build, options)
