"""The options of the iq_transmitter flowgraph, and the blocks at its two ends."""

from argparse import ArgumentParser, Namespace

from streamblocks.block import Sink, Source
from streamblocks.blocks import ChannelSource, IqFileSink
from streamblocks.cli.air_options import add_layout_options, add_sample_format_option, burst_count
from streamblocks.cli.pilot_file import add_pilot_options
from streamblocks.cli.radio_options import add_radio_options, is_endpoint, radio_sink
from streamblocks.errors import InputError
from streamblocks.formats.arrays import read_channels
from streamblocks.formats.paths import check_output
from streamblocks.phy import Pilots

_CHANNEL_OPTIONS = ("snr_db", "carrier_offset", "rx_antennas", "keep_beams", "truth")


def add_transmitter_options(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--out",
        required=True,
        metavar="FILE_OR_ENDPOINT",
        help="SigMF, raw IQ or WAV, or the address for a GNU Radio ZMQ PULL Source",
    )
    add_sample_format_option(parser)
    parser.add_argument("--sample-rate", type=float, metavar="HZ", help="to note in a SigMF or WAV file")
    parser.add_argument(
        "--bursts", type=int, default=1000, metavar="N", help="0: until stopped (%(default)s)"
    )
    parser.add_argument("--rate", type=float, help="bursts a second (default: as fast as they are taken)")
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
    group.add_argument("--rx-antennas", type=int, metavar="N", help="receive antennas (1)")
    group.add_argument("--keep-beams", type=int, metavar="K", help="of a drawn channel; 0 keeps all (16)")
    group.add_argument("--snr-db", type=float, metavar="DB", help="on the pilots (default: no noise)")
    group.add_argument("--carrier-offset", type=float, metavar="F", help="in cycles a sample (0)")
    group.add_argument("--seed", type=int, help="of the channels and the noise")
    group.add_argument("--truth", metavar="FILE", help="also write the channels (bursts, Nr, Nt)")
    add_radio_options(parser, receiving=False)


def channel_source(args: Namespace, pilots: Pilots) -> Source | None:
    """None when no channel is asked for."""
    pace = {"count": burst_count(args), "rate": args.rate}
    rx_antennas = 1 if args.rx_antennas is None else args.rx_antennas
    if args.channels is not None:
        channels = read_channels(
            args.channels,
            variable=args.variable,
            antenna_axis=args.antenna_axis,
            rx_antennas=rx_antennas,
            antennas=pilots.antennas,
        )
        return ChannelSource(channels=channels, **pace)
    if args.simulate:
        keep_beams = 16 if args.keep_beams is None else args.keep_beams
        return ChannelSource(
            antennas=pilots.antennas, seed=args.seed, rx_antennas=rx_antennas, keep_beams=keep_beams, **pace
        )
    for name in _CHANNEL_OPTIONS:
        if getattr(args, name) is not None:
            raise InputError(f"--{name.replace('_', '-')} needs a channel: add --simulate or --channels FILE")
    return None


def iq_sink(args: Namespace) -> Sink:
    inputs = list(filter(None, (args.pilots, args.channels)))
    if args.truth is not None:
        check_output(args.truth, inputs)
    if is_endpoint(args.out):
        return radio_sink(args.out, args)
    check_output(args.out, inputs)
    return IqFileSink(args.out, sample_format=args.sample_format, sample_rate=args.sample_rate)
