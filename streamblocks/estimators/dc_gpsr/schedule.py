"""How DC-GPSR lowers rho and when it stops. Levels are in noise deviations, or relative to rho."""

FASTEST_DECAY = 0.55
SLOWEST_DECAY = 0.92
DECAY_PER_LOAD = 1.2
"""rho falls by a factor that nears 1 as the active beams use up the pilots, when haste admits false ones."""

SQUARED_FLOOR = 3.2
"""rho^2 stays above this many noise variances, which noise alone passes in 4 % of the beams."""

WEAK_DISCOUNT = 2.0
"""The squared floor drops by up to this when the top beams are weak, since more then wait just below."""

PROMOTION = 0.7
FREE_PROMOTION = 0.5
"""A beam counts among the top K only above this share of rho: with a sparsity given, and with none."""

LONGEST_STEP = 4.0

STALLED = 0.95
"""It is time for the final fit when the floor holds rho above this share of itself."""

PROGRESS = 0.7
"""If that fit cuts the noise estimate to less than this share, the floor was not noise: go on."""

MARGIN = 100.0
"""A fit is final if each of its K beams has 1 + MARGIN (K / L)^2 times the power of the next best."""

MAX_ITERATIONS = 200
