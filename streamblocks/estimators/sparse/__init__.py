"""What the compiled sparse solvers, `dc-gpsr` and `omp`, share. Not public."""
