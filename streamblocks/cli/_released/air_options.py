from argparse import Namespace

from streamblocks._checks import whole_number
from streamblocks.options import add_layout_options, burst_layout

__all__ = ["add_layout_options", "burst_count", "burst_layout"]


def burst_count(args: Namespace) -> int | None:
    return whole_number("--bursts", args.bursts, 0) or None
