"""Streaming blocks that estimate massive-MIMO channels from short pilot bursts in real time."""

from __future__ import annotations

import contextlib
import importlib
import re
import signal
import sys
from collections.abc import Iterator, Sequence

# Each is a module beside this one, imported only when it is used.
COMMANDS = {
    "run": "run a flowgraph file, or a shipped flowgraph by name",
    "estimate": "estimate channels from files of pilots and received bursts",
    "sweep": "compare methods in a Monte-Carlo study",
    "tradeoff": "draw SGCS and sum rate against feedback bits",
    "plot": "draw a file of estimates, or the results of a sweep",
    "reproduce": "draw the paper's figures and its runtime table",
    "blocks": "list the blocks with their ports and parameters",
    "draw": "print a flowgraph's wiring as Mermaid or DOT",
    "grc": "put the streamblocks blocks in the palette of GNU Radio Companion",
    "tap": "print the frames that pass on a socket",
    "compile": "fill the cache of compiled kernels, so that no later run waits for them",
    "keygen": "make a key pair for sockets beyond loopback",
}


def main(argv: Sequence[str] | None = None) -> int:
    try:
        with _ctrl_c_deferred():
            from streamblocks.cli.failures import exit_status
        return exit_status(lambda: _dispatch(list(sys.argv[1:] if argv is None else argv)))
    except KeyboardInterrupt:
        print("streamblocks: interrupted", file=sys.stderr)
        return 128 + signal.SIGINT


@contextlib.contextmanager
def _ctrl_c_deferred() -> Iterator[None]:
    """For imports: an extension module that is interrupted while it loads reports a broken installation."""
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _dispatch(argv: list[str]) -> int:
    with _ctrl_c_deferred():
        from streamblocks._text import note
        from streamblocks.cli.failures import Parser
        from streamblocks.formats.statements import collecting_statements

    parser = Parser(prog="streamblocks", description=__doc__)
    parser.add_argument("--version", action="store_true", help="print the version and exit")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND")
    for name, job in COMMANDS.items():
        commands.add_parser(name, help=job, add_help=False)
    chosen = parser.parse_args(argv[:1])
    if chosen.version:
        from importlib.metadata import version

        print(f"streamblocks {version('streamblocks')}")
        return 0
    if chosen.command is None:
        parser.print_help()
        return 0
    with _ctrl_c_deferred():
        module = importlib.import_module(f"streamblocks.cli.{chosen.command}")
    parser = Parser(prog=f"streamblocks {chosen.command}", description=module.__doc__)
    module.options(parser)
    words = [*map(_as_value, argv[1:])] if chosen.command == "sweep" else argv[1:]
    with collecting_statements() as statements:  # a command that has a summary collects its own
        status = module.main(parser.parse_args(words))
    for statement in statements:
        note(str(statement))
    return status


def _as_value(word: str) -> str:
    """argparse takes a range such as -10:30:5 for a flag, but not after a space, which `float` skips."""
    return f" {word}" if re.fullmatch(r"-\.?\d[\d.,:eE+-]*", word) else word
