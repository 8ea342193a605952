"""What travels with an IQ stream: its sample rate, and what the front end has done to it."""

import math
from typing import Any

import numpy as np

from streamblocks.formats.iq.sigmf_tags import is_plain_number
from streamblocks.phy.receiver.front_end import FrontEnd

FRONT_END = "front_end"
"""A frame's tag: the "dc" and "image" removed from each antenna as [real, imaginary], the share "clipped",
and the "ratio" of resampling. Each is there only while it applies."""


def sample_rate_in(tags: dict[str, Any]) -> float | None:
    """The last that a frame's rx_rate tags give."""
    for tag in reversed(tags.get("stream", ())):
        if tag["key"] == "rx_rate" and isinstance(rate := tag["value"], int | float) and 0 < rate < math.inf:
            return float(rate)
    return None


def noting(tags: dict[str, Any], name: str, value: float | np.ndarray) -> dict[str, Any]:
    """The tags, with this noted of the front end."""
    plain = value.view(np.float64).reshape(-1, 2).tolist() if isinstance(value, np.ndarray) else float(value)
    return tags | {FRONT_END: tags.get(FRONT_END, {}) | {name: plain}}


def front_end_of(notes: dict[str, Any], antennas: int) -> FrontEnd:
    dc, image = (np.array(notes.get(name, [[0, 0]] * antennas)) @ [1, 1j] for name in ("dc", "image"))
    return FrontEnd(dc, image, notes.get("clipped", 0.0), notes.get("ratio", 1))


def frequencies_in(tags: dict[str, Any]) -> list[tuple[int, float]]:
    """The offset and the value in Hz of each of a frame's rx_freq tags."""
    return sorted(
        (tag["offset"], float(tag["value"]))
        for tag in tags.get("stream", ())
        if tag["key"] == "rx_freq" and is_plain_number(tag["value"]) and tag["value"] > 0
    )
