"""A sweep's antenna arrays, and how its stored setting identifies them."""

import hashlib
import os
from typing import Any

import numpy as np

from streamblocks.experiments.sweep import Sweep
from streamblocks.phy import AntennaArray
from streamblocks.phy.channels.ends import is_default_line

LABELS = ("array", "rx_array", "spacing")
"""The keys of a setting that only name the arrays, which "array_checksums" identifies."""


def checksum(array: AntennaArray) -> str:
    """The SHA-256 of a sized array's positions and gains, to nine decimals."""
    digest = hashlib.sha256()
    for values in (array.positions if array.has_geometry else None, array.gains):
        # Adding zero turns -0.0 into 0.0.
        digest.update(b"-" if values is None else (np.round(values.astype("<c16"), 9) + 0j).tobytes())
    return digest.hexdigest()


def array_setting(sweep: Sweep, array: AntennaArray, rx_array: AntennaArray) -> dict[str, Any]:
    """Empty for the default arrays, so that such a sweep is stored as every release has stored it."""
    given = {key: end for key, end in (("array", array), ("rx_array", rx_array)) if not is_default_line(end)}
    setting: dict[str, Any] = {key: os.path.basename(end.name) for key, end in given.items()}
    if given and sweep.spacing is not None:
        setting["spacing"] = sweep.spacing
    if given:
        setting["array_checksums"] = {key: checksum(end) for key, end in given.items()}
    return setting
