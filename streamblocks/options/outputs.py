"""Keeps a command from writing over the files that its options name."""

from argparse import Namespace

from streamblocks.formats.paths import check_output

_INPUTS = ("pilots", "subcarriers", "received", "channels", "array", "rx_array", "grid")


def input_files(args: Namespace) -> list[str]:
    given = (getattr(args, name, None) for name in _INPUTS)
    return [path for path in given if isinstance(path, str)]


def check_outputs(args: Namespace, *paths: str | None) -> None:
    """Refuse a path that cannot be written, or that holds the pilots, channels or arrays. None is skipped."""
    for path in paths:
        if path is not None:
            check_output(path, input_files(args))
