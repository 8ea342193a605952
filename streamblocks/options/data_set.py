"""A simulation's data set: one file with the pilots, the received bursts, the truth and the estimates."""

import json
import math
from argparse import Namespace
from typing import Any

import numpy as np

from streamblocks.blocks import ArrayFileSink
from streamblocks.blocks.model_source import ModelSource
from streamblocks.formats.arrays.details import read_details, saved_arrays
from streamblocks.formats.arrays.variables import FORMAT_MARK
from streamblocks.formats.arrays.writing import check_array_output
from streamblocks.formats.paths import same_file
from streamblocks.options.outputs import check_outputs
from streamblocks.phy import Pilots

_OF_THE_SESSION = ("inline", "json", "monitor", "deadline", "overload", "out")


def data_set_sink(args: Namespace, source: ModelSource, pilots: Pilots, method: str) -> ArrayFileSink:
    """The block that writes --out, with the inputs in (the estimates), Y, H_true and noise_var."""
    check_outputs(args, args.out)
    burst_bytes = (
        source.rx_antennas * max(math.prod(pilots.channel_shape), pilots.length) * source.dtype.itemsize
    )
    check_array_output(args.out, size=(source.count or 0) * burst_bytes)
    given = {name: value for name, value in vars(args).items() if name not in _OF_THE_SESSION}
    settings = {name: value for name, value in given.items() if not name.startswith("session_")}
    details: dict[str, Any] = {
        "P": pilots.matrix,
        "method": method,
        "settings": json.dumps(settings, default=str),
    }
    if pilots.band:
        details |= {"subcarriers": pilots.subcarriers, "band": pilots.band}
    return ArrayFileSink(args.out, variable="H", details=details, others=("Y", "H_true", "noise_var"))


def adopt_data_set(args: Namespace) -> np.ndarray | None:
    """Where --pilots is a data set, its axes, band and arrays become the defaults. Gives the bursts' seq."""
    if FORMAT_MARK not in (details := read_details(args.pilots)) or "settings" not in details:
        return None
    defaults: dict[str, Any] = {"pilots_antenna_axis": 0}
    if args.array is None and args.rx_array is None:
        defaults |= saved_arrays(details)
    if "band" in details:
        defaults |= {"subcarriers": args.pilots, "band": details["band"]}
    for name, value in defaults.items():
        if getattr(args, name) is None:
            setattr(args, name, value)
    if not same_file(args.pilots, args.received):
        return None
    args.received_axes = args.received_axes or "bursts,rx,symbols"
    return details.get("seq")
