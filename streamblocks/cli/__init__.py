"""The `streamblocks` command. `launch` gives a flowgraph file the same options, summary and exit statuses."""

from streamblocks.cli.launching import launch

__all__ = ["launch"]
