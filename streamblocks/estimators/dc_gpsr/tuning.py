"""Constants that both solvers use. None depends on the scale of S or of the data."""

TRACKED_RANGE = 1e-5
"""The residual's energy, tracked by subtraction, is measured again once it has fallen by this factor."""

MAX_REFINEMENTS = 2
"""How often one least-squares fit may be corrected from a measured residual."""

EXACT = 8.0
"""A residual within this many rounding units of |r| is zero."""

SMALLEST_PIVOT = 200.0
PIVOT_GROWTH = 8.0
"""In rounding units: a beam with less of its energy outside the span of the others adds nothing."""

SELECTION_BIAS = 1.25
"""A fitted beam whose power over its variance is under this times ln(Nt / beams) is taken for noise."""

FEW_PILOTS = 100
LEAST_CAUTION = 0.55
"""With fewer pilots the noise is easily overrated, so the bar for a new beam drops, at most to this share."""

WEAK = 16.0
"""A beam whose power is under this many noise variances is weak."""

# The energy that a fit misses, in noise variances. These four were fitted to simulated, ray-traced and CDL
# channels, and affect only `predicted_nmse`.
MISSED_PER_WEAK_BEAM = 2.0
MISSED_PER_LEAK = 3.0
MISSED_PER_PILOT_AT_MOST = 0.7
MISSED_GROWTH = 8.0
