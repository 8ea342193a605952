"""The last line of a flowgraph file that has options."""

from __future__ import annotations

import sys
from argparse import ArgumentParser, Namespace
from collections.abc import Callable
from pathlib import Path

from streamblocks.cli.failures import Parser, exit_status
from streamblocks.cli.running.flowgraph_file import shipped
from streamblocks.cli.running.session import Session, add_session_options
from streamblocks.flowgraph import Flowgraph
from streamblocks.runtime.supervision.run_settings import executing_script, script_settings


def launch(
    build: Callable[[Namespace], Flowgraph], options: Callable[[ArgumentParser], None] | None = None
) -> None:
    """Parse the command line, run the graph that `build` makes, print its summary and exit.

    `options` adds the file's own arguments to those that every flowgraph takes, such as --json.
    """
    prog = f"streamblocks run {Path(sys.argv[0]).stem}" if Path(sys.argv[0]) in shipped().values() else None
    parser = Parser(prog=prog, description=sys.modules["__main__"].__doc__)
    if options:
        options(parser)
    add_session_options(parser)
    if settings := script_settings():  # `streamblocks run` or `draw` is in charge already
        parser.set_defaults(monitor=settings.monitor_port)  # which `build` may count as a destination
        with executing_script(None):  # the settings are for the graph that `build` returns, and no other
            build(parser.parse_args())._run_with(settings)
        return

    def command() -> int:
        args = parser.parse_args()
        with Session(args) as session:
            build(args)._run_with(session.settings)
        return session.finish()

    sys.exit(exit_status(command))
