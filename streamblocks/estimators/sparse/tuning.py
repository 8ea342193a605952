"""Constants of the final fit. None depends on the scale of S or of the data."""

TRACKED_RANGE = 1e-5
"""The residual's energy, tracked by subtraction, is measured again once it has fallen by this factor."""

MAX_REFINEMENTS = 2
"""How often one least-squares fit may be corrected from a measured residual."""

EXACT = 8.0
"""A residual within this many rounding units of |r| is zero."""

SMALLEST_PIVOT = 200.0
"""In rounding units: a beam with less of its energy outside the span of the others adds nothing."""

SELECTION_BIAS = 1.25
"""A fitted beam whose power over its variance is under this times ln(Nt / beams) is taken for noise."""

MARGINAL = 16.0
"""A beam whose power over its variance is about this or less hints at more just below the noise."""

MISSED_PER_MARGINAL = 6.0
"""The energy so missed for each marginal beam, in noise variances."""
