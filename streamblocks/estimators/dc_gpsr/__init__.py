"""DC-GPSR, tuned and compiled, and OMP on the same engine."""
