"""The options of the compare flowgraph: the downlink's, with several methods."""

from argparse import ArgumentParser, Namespace

from streamblocks.blocks import ChannelSource, FadingChannelSource
from streamblocks.cli.downlink_options import METHODS_WITHOUT_BEAMS, add_downlink_options, channel_source
from streamblocks.errors import InputError

_METHODS = ("dc-gpsr", "omp", "sldc-gpsr-bb", "gpsr")
_BURSTS = 500  # the published methods take milliseconds a burst


def add_compare_options(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--methods", nargs="+", metavar="NAME", help=f"with spaces or commas (default: {' '.join(_METHODS)})"
    )
    add_downlink_options(parser)
    parser.epilog = f"Here --bursts is {_BURSTS} by default, or the file once."


def source_and_methods(args: Namespace) -> tuple[ChannelSource | FadingChannelSource, dict[str, Namespace]]:
    """The source, and for each method the options that the downlink would run it with."""
    words = [*filter(None, [args.method]), *(args.methods or ())] or _METHODS
    names = [name for word in words for name in word.split(",") if name]
    if not names:
        raise InputError("--methods names no method")
    for_beams = Namespace(**vars(args) | {"method": None})
    if args.bursts is None and args.channels is None:
        for_beams.bursts = _BURSTS
    source = channel_source(for_beams)  # settles the sparsity of truncated channels
    methods = {}
    for name in names:
        changes = {} if name in METHODS_WITHOUT_BEAMS else {"sparsity": for_beams.sparsity, "memory": None}
        methods[name] = Namespace(**vars(args) | changes | {"method": name})
        if name != "auto":
            methods[name].time_budget = None
    return source, methods
