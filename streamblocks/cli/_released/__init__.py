"""The modules that the flowgraph files of release 0.1 import as `streamblocks.cli.NAME`.

Users have copied those files, so these names and signatures stay. This package is frozen: a copy has the
flags in released_flags.py and gains no more, so a new option only needs a default that changes nothing.
Each adapter adds options with an `OptionGroup`'s `add`, and gives today's code only what its `read` returns.
"""

import dataclasses
import importlib.util
from argparse import Namespace
from typing import Any

from streamblocks.block import Source
from streamblocks.cli._released.later_flags import OptionGroup
from streamblocks.cli._released.released_flags import PILOTS
from streamblocks.cli.running.flowgraph_file import shipped
from streamblocks.options import add_pilot_options, load_arrays
from streamblocks.phy import AntennaArray

PILOT_OPTIONS = OptionGroup(add_pilot_options, PILOTS)


def today(name: str) -> Any:
    """A shipped flowgraph file, as a module."""
    spec = importlib.util.spec_from_file_location(name, shipped()[name])
    assert spec and spec.loader
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def rx_array_of(args: Namespace) -> AntennaArray:
    return load_arrays(PILOT_OPTIONS.read(args))[1]


def tell_rx_array(source: Source, rx_array: AntennaArray) -> None:
    """A copy gives its BeamspaceTransform no array, so the array has to come down the stream."""
    source.outputs = (dataclasses.replace(source.outputs[0], facts={"rx_array": rx_array}),)
