"""What it costs, in nats, to describe a path: the terms of the minimum description length (MDL, Rissanen).

A path with n gains, whose energy in the burst is s noise variances, costs

    POWER_NATS + n (1 + ln(s / n))  for its gains, under a Gaussian prior of that power,
    ln(cells / paths so far)        for the resolution cell that it lies in, and
    ln(1 + s) / 2                   on each axis, for its position within that cell.
"""

POWER_NATS = 1.5
"""The price of stating a path's power."""

NEIGHBOURHOOD = 3.0
"""Resolution cells within which a path counts as another's neighbour, as in a cluster."""

NEIGHBOUR_NATS = 1.5
"""The price of a neighbour's cell, on each axis."""

MOST_UNKNOWNS = 0.6
"""Of the pilots, that the paths may take."""
