"""Where an array's beams go in a picture."""

from typing import Any

import numpy as np

from streamblocks.phy.antennas.geometry import Geometry

_AXIS_NAMES = {(0, 1, 0): "sin azimuth cos elevation", (0, 0, 1): "sin elevation"}


def centred_beams(geometry: Geometry) -> np.ndarray:
    """A lattice's beam numbers (polarisations, rows, columns), with broadside in the middle."""
    return np.roll(geometry.lines, np.array(geometry.lines.shape[1:]) // 2, axis=(1, 2))


def direction_axis(geometry: Geometry, axis: int) -> dict[str, Any]:
    """The cosine of the angle from this axis of a lattice, at the outer edges of its centred beams."""
    size, spacing = geometry.lines.shape[axis - geometry.axes], geometry.spacing[axis]
    along = tuple(((geometry.projection[axis] / spacing).round(2) + 0.0).tolist())
    start = (-(size // 2) - 0.5) / (size * spacing)
    label = _AXIS_NAMES.get(along) or f"cosine of the angle from ({', '.join(f'{x:g}' for x in along)})"
    return {"label": label, "start": start, "end": start + 1 / spacing}
