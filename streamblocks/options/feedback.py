"""The users of the FDD loop, their pilots and reports, and where they run."""

from argparse import ArgumentParser, Namespace
from collections.abc import Sequence
from typing import Any

import numpy as np

from streamblocks._checks import whole_number
from streamblocks._machine import usable_cores
from streamblocks.block import Block
from streamblocks.blocks import ChannelSource, MultiUserSource
from streamblocks.errors import InputError
from streamblocks.feedback.codec import default_subbands
from streamblocks.feedback.precoding import MAX_USERS, PRECODERS
from streamblocks.flowgraph import Flowgraph
from streamblocks.formats.arrays.axes import Layout
from streamblocks.formats.arrays.channels import load_users
from streamblocks.options.channel import channel_source
from streamblocks.options.estimator import add_method_options
from streamblocks.options.pilots import load_arrays, load_pilots
from streamblocks.phy import Pilots
from streamblocks.phy.channels.users import seed_of_user, user_azimuth_deg

_SIMULATED = {"channel_model": "cdl-c", "speed": 3.0, "band": 48}
_PANEL = "2px2x8"  # two rows of eight cross-polarised pairs


def add_feedback_options(parser: ArgumentParser) -> None:
    """--users, --feedback, --precoder, the estimator's options and their like.

    Goes after `add_channel_options` and `add_pilot_options`.
    """
    add = parser.add_argument_group("feedback").add_argument
    add("--users", type=int, default=4, metavar="K", help="of a file, its first K (default: 4)")
    add(
        "--feedback",
        default="adaptive:bits=134",
        metavar="CODEC",
        help="type1, etype2:combination=N, adaptive:bits=N, ideal, or file.py:Name (default: %(default)s)",
    )
    add("--subbands", type=int, metavar="N", help="default: the most, up to 13, that divide the band")
    add("--layers", type=int, default=1, metavar="N", help="streams for each user (default: 1)")
    add("--feedback-delay", type=int, default=1, metavar="BURSTS", help="the reports' age (default: 1)")
    add("--feedback-loss", type=float, default=0.0, metavar="SHARE", help="of the reports (default: 0)")
    add("--precoder", choices=PRECODERS, default="rzf", help="default: rzf")
    add("--processes", type=int, metavar="N", help="among which the users are shared (default: one a core)")
    add_method_options(parser)
    parser.set_defaults(workers=1, pilot_type=None)


def user_seed(args: Namespace, user: int) -> int:
    """Takes the place of --seed for one user."""
    return seed_of_user(whole_number("--seed", args.seed, 0), user)


def user_source(args: Namespace) -> MultiUserSource:
    """The users of --channels, or else CDL users who are spread over a sector."""
    users = whole_number("--users", args.users, high=MAX_USERS)
    if args.channels is not None:
        return MultiUserSource(_recorded_users(args, users), args.rate)
    defaults = _SIMULATED | ({"array": _PANEL} if args.antennas is None else {})
    args = _changed(args, **{name: value for name, value in defaults.items() if getattr(args, name) is None})
    sources = [
        channel_source(_changed(args, seed=user_seed(args, user)), azimuth_deg=user_azimuth_deg(user, users))
        for user in range(users)
    ]
    return MultiUserSource(sources, args.rate)


def _recorded_users(args: Namespace, users: int) -> list[ChannelSource]:
    for name in ("channel_model", "speed", "doppler", "delay_spread", "keep_beams"):
        if getattr(args, name) is not None:
            raise InputError(f"--{name.replace('_', '-')} is for simulated channels, not for --channels")
    array, rx_array = load_arrays(args)
    layout = Layout(
        variable=args.variable,
        power=args.paths if args.normalise_channels else None,
        antennas=args.antennas or array.antennas,
        antenna_axis=args.antenna_axis,
        rx_antennas=rx_array.antennas if args.rx_antennas == 1 else args.rx_antennas,
        band=args.band,
        subcarrier_axis=args.subcarrier_axis,
    )
    dtype, sources = np.complex128 if args.double else np.complex64, []
    for H in load_users(args.channels, layout, users):
        shape: dict[str, Any] = dict(zip(("rx_antennas", "antennas", "band"), H.shape[1:], strict=False))
        sources.append(
            ChannelSource(channels=H, count=args.bursts, dtype=dtype, array=array, rx_array=rx_array, **shape)
        )
        sources[-1]._name_file(args.channels)
    return sources


def sounding_pilots(args: Namespace, source: MultiUserSource) -> Pilots:
    """Every port on every subcarrier, unless a pilot option asks for others."""
    user = source.users[0]
    if not any(
        value is not None and value is not False
        for name, value in vars(args).items()
        if name.startswith(("pilot", "subcarriers")) and name != "pilot_snr_db"
    ):
        return Pilots.every_port(user.array, user.band)
    settled = {"array": user.array, "rx_array": None, "spacing": None, "band": user.band}
    args = _changed(args, **settled, pilot_type=args.pilot_type or "gaussian")
    return load_pilots(args, antennas=user.antennas, seed=args.seed)


def codec_setting(args: Namespace, pilots: Pilots) -> dict[str, Any]:
    """The arguments of `FeedbackEncoder` and `FeedbackDecoder`."""
    subbands = default_subbands(pilots.band) if args.subbands is None else args.subbands
    return {"codec": args.feedback, "array": pilots.array, "subbands": subbands, "layers": args.layers}


def place_users(graph: Flowgraph, users: Sequence[Sequence[Block]], args: Namespace) -> None:
    """Share the users, each with all its blocks, among the --processes."""
    processes = usable_cores() if args.processes is None else whole_number("--processes", args.processes)
    for first in range(min(processes, len(users))):
        graph.place(*(block for chain in users[first::processes] for block in chain))


def _changed(args: Namespace, **changes: Any) -> Namespace:
    return Namespace(**vars(args) | changes)
