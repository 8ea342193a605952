"""Running a flowgraph file from the command line."""
