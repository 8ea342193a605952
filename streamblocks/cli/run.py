"""Run a flowgraph file, or a shipped flowgraph by name. `streamblocks run NAME --help` lists its options."""

from argparse import REMAINDER, ArgumentParser, Namespace

from streamblocks.cli.failures import Parser
from streamblocks.cli.running.flowgraph_file import execute, find, shipped
from streamblocks.cli.running.session import Session, add_session_options


def options(parser: ArgumentParser) -> None:
    parser.add_argument(
        "flowgraph", metavar="FILE_OR_NAME", help=f"a file, or one of: {', '.join(shipped())}"
    )
    parser.add_argument("arguments", nargs=REMAINDER, metavar="...", help="the flowgraph's own options")
    add_session_options(parser)


def main(args: Namespace) -> int:
    shared = Parser(prog="streamblocks run", add_help=False)
    add_session_options(shared, find(args.flowgraph).read_text(errors="replace"))
    args, own = shared.parse_known_args(args.arguments, args)
    with Session(args) as session:
        execute(args.flowgraph, own, session.settings, lambda: session.last_run is not None)
    return session.finish()
