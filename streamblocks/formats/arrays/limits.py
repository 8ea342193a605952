"""A small compressed or sparse file can claim any size, so sizes are checked before anything is allocated."""

import math

from streamblocks._machine import usable_memory
from streamblocks.errors import FormatError


def check_fits_memory(shape: tuple[int, ...], item_bytes: int) -> None:
    needed, installed = math.prod(shape) * item_bytes, usable_memory()
    if needed > installed // 2:
        raise FormatError(
            f"an array {shape} takes {needed / 2**30:.1f} GiB, over half of this machine's memory; "
            "only .npy files may be larger"
        )
