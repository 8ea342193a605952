"""Monte-Carlo sweeps, and plots of their results and of estimates."""

from streamblocks.experiments.estimate_plots import plot_estimates
from streamblocks.experiments.plots import plot_results, write_table
from streamblocks.experiments.points import Point
from streamblocks.experiments.results import Results
from streamblocks.experiments.run import run_sweep
from streamblocks.experiments.saved import read_results
from streamblocks.experiments.sweep import Sweep

__all__ = [
    "Point",
    "Results",
    "Sweep",
    "plot_estimates",
    "plot_results",
    "read_results",
    "run_sweep",
    "write_table",
]
