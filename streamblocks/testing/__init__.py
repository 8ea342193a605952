"""For people who write blocks and streaming tests. The `run_graph` fixture comes with the package."""

from streamblocks.testing.arrays import ArraySink, ArraySource
from streamblocks.testing.single_block import run_block

__all__ = ["ArraySink", "ArraySource", "run_block"]
