"""How far ahead a simulated source works."""

import math

_SECONDS_AHEAD = 0.0045


def frames_at_once(rate: float | None, most: int) -> int:
    """Large draws cost least per frame. But no frame can leave during one, so a paced source draws few."""
    return min(math.ceil(rate * _SECONDS_AHEAD), most) if rate else most
