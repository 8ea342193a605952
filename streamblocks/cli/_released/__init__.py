"""The modules that the flowgraph files of release 0.1 import as `streamblocks.cli.NAME`.

Users have copied those files, so these names and signatures stay. Nothing new belongs here. A copy takes
the options of today's file of its name, and tests/flowgraphs/test_copies.py sees that it honours them all.
"""

import dataclasses
import importlib.util
from argparse import Namespace
from typing import Any

from streamblocks.block import Source
from streamblocks.cli.running.flowgraph_file import shipped
from streamblocks.options import load_arrays
from streamblocks.phy import AntennaArray


def today(name: str) -> Any:
    """A shipped flowgraph file, as a module."""
    spec = importlib.util.spec_from_file_location(name, shipped()[name])
    assert spec and spec.loader
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def rx_array_of(args: Namespace) -> AntennaArray:
    """A copy may have replaced the pilot options with its own."""
    return load_arrays(args)[1] if "rx_array" in args else AntennaArray.parse("linear")


def tell_rx_array(source: Source, rx_array: AntennaArray) -> None:
    """A copy gives its BeamspaceTransform no array, so the array has to come down the stream."""
    source.outputs = (dataclasses.replace(source.outputs[0], facts={"rx_array": rx_array}),)
