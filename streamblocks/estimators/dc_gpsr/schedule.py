"""How DC-GPSR lowers rho and when it stops. Levels are in noise deviations, or relative to rho."""

DECAY = 0.7
"""rho falls by this factor an iteration. Faster lets in false beams, which cost more than it saves."""

STALLED = 0.85
"""rho has stalled when the noise floor keeps it above this share of its last value."""

MAX_STALLS = 2
"""The run ends after this many stalled iterations in a row."""

MAX_ITERATIONS = 200

SAMPLES_PER_FALSE_BEAM = 12.0
"""The floor of rho lets noise alone into one beam for this many pilots."""

WEAK = 4.0
"""A top beam under this many noise deviations is weak."""

WEAK_DISCOUNT = 2.0
"""The squared floor drops by up to this as half of the top beams turn out weak: more wait just below."""

PROMOTION = 0.5
"""With no sparsity given, K is the number of beams above this share of rho."""

LONGEST_STEP = 4.0
