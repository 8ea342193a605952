"""The `streamblocks` command. `launch` gives a flowgraph file the same options, summary and exit statuses."""

import os

from streamblocks.cli.running.launching import launch

__all__ = ["launch"]

__path__.append(os.path.join(os.path.dirname(__file__), "_released"))  # its modules import from here too
