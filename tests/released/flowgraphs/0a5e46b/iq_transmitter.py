"""Send pilot bursts as IQ to a file or a socket: a stream an antenna, or after a simulated channel.

streamblocks run iq_transmitter --pilots P.npy --simulate --snr-db 30 --out capture.sigmf-meta
"""

from argparse import ArgumentParser, Namespace

from streamblocks import Flowgraph, InputError
from streamblocks.blocks import ArrayFileSink, BurstFramer, BurstSource, ChannelSource
from streamblocks.cli import launch
from streamblocks.options import (
    add_layout_options,
    add_pilot_options,
    add_radio_options,
    burst_layout,
    check_outputs,
    iq_sink,
    load_arrays,
    load_pilots,
)
from streamblocks.phy import Pilots


def options(parser: ArgumentParser) -> None:
    add_radio_options(parser, receiving=False)
    parser.add_argument("--rate", type=float, help="bursts per second (default: as fast as they are taken)")
    parser.add_argument("--gain", type=float, default=1.0, help="multiplies every sample (%(default)s)")
    add_pilot_options(parser)
    add_layout_options(parser)

    group = parser.add_argument_group(
        "channel",
        "Without one the output has a stream a transmit antenna; with one, a stream a receive antenna.",
    )
    choice = group.add_mutually_exclusive_group()
    choice.add_argument("--simulate", action="store_true", help="draw Saleh-Valenzuela channels of 3 paths")
    choice.add_argument("--channels", metavar="FILE", help="take the channels from an array file")
    group.add_argument("--variable", metavar="NAME", help="the array to take, if that file has several")
    group.add_argument("--antenna-axis", type=int, metavar="AXIS", help="its axis of Nt (default: by size)")
    group.add_argument("--rx-antennas", type=int, metavar="N", help="receive antennas (the array's, or 1)")
    group.add_argument("--keep-beams", type=int, metavar="K", help="of a drawn channel; 0 keeps all (16)")
    group.add_argument("--snr-db", type=float, metavar="DB", help="on the pilots (default: no noise)")
    group.add_argument("--carrier-offset", type=float, metavar="F", help="in cycles per symbol (0)")
    group.add_argument("--seed", type=int, help="of the channels and the noise")
    group.add_argument("--truth", metavar="FILE", help="also write the channels (bursts, Nr, Nt)")


def channel_source(args: Namespace, pilots: Pilots) -> ChannelSource | None:
    """None when no channel is asked for."""
    if not args.simulate and args.channels is None:
        for name in ("snr_db", "carrier_offset", "rx_antennas", "rx_array", "keep_beams", "truth"):
            if getattr(args, name) is not None:
                flag = f"--{name.replace('_', '-')}"
                raise InputError(f"{flag} needs a channel: add --simulate or --channels FILE")
        return None
    _, rx_array = load_arrays(args)
    return ChannelSource(
        pilots.antennas,
        count=args.bursts or None,
        seed=args.seed,
        rate=args.rate,
        array=pilots.array,
        rx_array=rx_array,
        rx_antennas=(rx_array.antennas or 1) if args.rx_antennas is None else args.rx_antennas,
        keep_beams=16 if args.keep_beams is None else args.keep_beams,
        channels=args.channels,
        variable=args.variable,
        antenna_axis=args.antenna_axis,
    )


def build(args: Namespace) -> Flowgraph:
    pilots = load_pilots(args)
    layout = burst_layout(pilots, args)
    channels = channel_source(args, pilots)
    check_outputs(args, args.truth)
    sink = iq_sink(args)

    graph = Flowgraph()
    if channels is None:
        source = BurstSource(pilots, layout=layout, count=args.bursts or None, rate=args.rate, gain=args.gain)
        graph.connect(source, sink)
        graph.place(source, sink)
        return graph

    framer = BurstFramer(
        pilots,
        layout=layout,
        snr_db=args.snr_db,
        carrier_offset=args.carrier_offset or 0.0,
        gain=args.gain,
        seed=args.seed,
    )
    graph.connect(channels, framer, sink)
    graph.place(framer, sink)
    if args.truth:
        graph.connect(channels, ArrayFileSink(args.truth, variable="H"))
    return graph


if __name__ == "__main__":
    launch(build, options)
