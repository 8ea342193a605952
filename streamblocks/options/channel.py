"""A stream of simulated or stored channels."""

from argparse import ArgumentParser, Namespace
from typing import Any

import numpy as np

from streamblocks._checks import whole_number
from streamblocks.blocks import CdlChannelSource, ChannelSource, FadingChannelSource
from streamblocks.blocks.model_source import ModelSource
from streamblocks.errors import InputError
from streamblocks.formats.arrays.axes import Layout
from streamblocks.formats.arrays.channels import load_channels
from streamblocks.options.band import is_wideband, load_band
from streamblocks.options.pilots import load_arrays
from streamblocks.phy.channels.cdl_tables import PROFILES

_BURSTS, _KEEP_BEAMS, _PATHS = 10_000, 16, 3


def add_channel_options(parser: ArgumentParser, *, bursts: int = _BURSTS) -> None:
    """--channels, --paths, --bursts, --seed and their like. `bursts` are simulated unless --bursts is given.

    Goes with `add_pilot_options`, which has the arrays.
    """
    parser.set_defaults(simulated_bursts=bursts)
    add = parser.add_argument_group("stream").add_argument
    add("--bursts", type=int, metavar="N", help=f"0: until stopped (default: {bursts}, or the file once)")
    add("--rate", type=float, metavar="R", help="bursts per second (default: as fast as possible)")
    add("--seed", type=int, default=1, metavar="N", help="for pilots, channels and noise (default: 1)")
    add("--double", action="store_true", help="complex128 frames instead of complex64")
    add = parser.add_argument_group("channels").add_argument
    add(
        "--antennas", type=int, metavar="NT", help="transmit antennas (default: the array's, the file's, 256)"
    )
    add("--rx-antennas", type=int, default=1, metavar="NR", help="receive antennas (default: the array's, 1)")
    add("--paths", type=int, default=_PATHS, metavar="N", help="paths or clusters (default: 3)")
    add("--subpaths", type=int, default=1, metavar="N", help="rays in each cluster (default: 1)")
    add(
        "--keep-beams",
        type=int,
        metavar="K",
        help=f"zero all other beams; 0: untruncated (default: {_KEEP_BEAMS})",
    )
    add("--doppler", type=float, metavar="F", help="a fading, untruncated stream; cycles a coherence block")
    add("--channel-model", choices=list(PROFILES), help="a clustered delay line of TR 38.901, untruncated")
    add("--speed", type=float, metavar="KMH", help="of its user, at 2 GHz with a burst every 5 ms")
    add("--channels", metavar="FILE", help="antenna-domain channels, Nt on the last axis; never truncated")
    add("--normalise-channels", action="store_true", help="scale the file to the simulated channels' power")
    add("--variable", metavar="NAME", help="the array to take, if the file has several")
    add("--antenna-axis", type=int, metavar="AXIS", help="the file's axis of size Nt, from 0")
    add("--subcarrier-axis", type=int, metavar="AXIS", help="the file's axis of subcarriers; it sets --band")
    add(
        "--delay-spread",
        type=float,
        metavar="TAPS",
        help="the paths' mean delay, in units of 1 / bandwidth (default: 4, or band / 32 if less)",
    )


def channel_source(args: Namespace, *, azimuth_deg: float = 0.0) -> ModelSource:
    """The source of those channels. It draws them with --seed + 1. `azimuth_deg` turns a CDL model."""
    count = None if args.bursts is None else whole_number("--bursts", args.bursts, 0)
    if count is None and args.channels is None:
        count = args.simulated_bursts
    array, rx_array = load_arrays(args)
    shared: dict[str, Any] = {
        "paths": args.paths,
        "count": count,
        "seed": whole_number("--seed", args.seed, 0) + 1,
        "rx_antennas": (rx_array.antennas or 1) if args.rx_antennas == 1 else args.rx_antennas,
        "rate": args.rate,
        "dtype": np.complex128 if args.double else np.complex64,
        "array": array,
        "rx_array": rx_array,
        "band": load_band(args),
        "delay_spread": args.delay_spread,
    }
    if args.subcarrier_axis is not None and args.channels is None:
        raise InputError("--subcarrier-axis describes the file of --channels, but none is given")
    normalise = getattr(args, "normalise_channels", False)
    if normalise and args.channels is None:
        raise InputError("--normalise-channels scales the file of --channels, but none is given")
    if args.keep_beams and is_wideband(args):
        raise InputError("wideband channels are never truncated: leave out --keep-beams")
    if args.antennas is not None:
        shared["antennas"] = args.antennas
    if args.channels is None and (args.variable is not None or args.antenna_axis is not None):
        hint = "; for --pilots, use --pilots-variable and --pilots-antenna-axis" * bool(
            getattr(args, "pilots", 0)
        )
        raise InputError(
            f"--variable and --antenna-axis describe the file of --channels, but none is given{hint}"
        )
    if (profile := getattr(args, "channel_model", None)) is not None:
        rays = shared.pop("paths"), args.subpaths
        if args.channels is not None or args.doppler is not None or args.keep_beams or rays != (_PATHS, 1):
            raise InputError(
                f"{profile} does not go with --channels, --doppler, --keep-beams, --paths or --subpaths"
            )
        return CdlChannelSource(profile, speed=args.speed, azimuth_deg=azimuth_deg, **shared)
    if getattr(args, "speed", None) is not None:
        raise InputError("--speed needs a --channel-model")
    if args.doppler is not None:
        if args.channels is not None or args.keep_beams or args.subpaths != 1:
            raise InputError("--doppler does not go with --channels, --keep-beams or --subpaths")
        return FadingChannelSource(doppler=args.doppler, **shared)
    is_flat_file = args.channels is not None and not is_wideband(args)
    if is_flat_file and getattr(args, "pilot_cycle", None) and shared["rx_antennas"] == 1:
        # A cycle helps only where neighbouring bursts are alike, as they are along a file's last axis.
        antennas = args.antennas or array.antennas
        layout = Layout(
            variable=args.variable, antennas=antennas, antenna_axis=args.antenna_axis, order="sequence"
        )
        source = ChannelSource(channels=load_channels(args.channels, layout), normalise=normalise, **shared)
        source._name_file(args.channels)
        return source
    return ChannelSource(
        keep_beams=kept_beams(args) if args.keep_beams is None else args.keep_beams,
        subpaths=args.subpaths,
        channels=args.channels,
        variable=args.variable,
        antenna_axis=args.antenna_axis,
        subcarrier_axis=args.subcarrier_axis,
        normalise=normalise,
        **shared,
    )


def kept_beams(args: Namespace) -> int | None:
    """How many beams those channels are truncated to; None if they are whole."""
    is_cdl = getattr(args, "channel_model", None) is not None
    if args.channels is not None or args.doppler is not None or is_cdl or is_wideband(args):
        return None
    return _KEEP_BEAMS if args.keep_beams is None else args.keep_beams or None
