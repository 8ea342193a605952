"""The options that secure a socket."""

from argparse import ArgumentParser, Namespace

from streamblocks.blocks.network import Keys
from streamblocks.errors import InputError


def add_key_options(parser: ArgumentParser) -> None:
    """--key, --allow and --insecure."""
    group = parser.add_argument_group("security")
    group.add_argument(
        "--key", metavar="FILE", help="use CURVE with this NAME.key_secret from `streamblocks keygen`"
    )
    group.add_argument(
        "--allow",
        metavar="FILE_OR_DIR",
        action="append",
        help="a peer's NAME.key, or a directory of them; repeat it for more. When connecting: the server's",
    )
    group.add_argument("--insecure", action="store_true", help="allow binding beyond loopback without keys")


def load_keys(args: Namespace) -> Keys | None:
    """For the `keys` of a FrameSource or FrameSink; None when no key is given."""
    if args.key is None and args.allow is None:
        return None
    if args.key is None or args.allow is None:
        raise InputError("--key and --allow go together: your secret key, and your peers' public keys")
    return Keys(args.key, args.allow)
