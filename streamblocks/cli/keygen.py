"""Make a CURVE key pair: NAME.key to hand to your peers, and NAME.key_secret to keep."""

from argparse import ArgumentParser, Namespace

from streamblocks.blocks.network.keys import write_key_pair


def options(parser: ArgumentParser) -> None:
    parser.add_argument(
        "name", metavar="NAME", help="where to write, without the extension, such as keys/server"
    )


def main(args: Namespace) -> int:
    public_file, secret_file = write_key_pair(args.name)
    print(f"public key, for your peers: {public_file}")
    print(f"secret key, for you alone:  {secret_file}")
    return 0
