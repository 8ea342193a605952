"""Wu and Cheng's three algorithms as published, and their two l1 baselines, in plain NumPy.

Run them through `streamblocks.estimators.create`. The names here are the paper's building blocks.
"""

from streamblocks.estimators.paper.theorems import lipschitz_constant, rho_bound
from streamblocks.estimators.paper.top_k import top_k_norm, top_k_subgradient
from streamblocks.estimators.paper.trace import Trace

__all__ = ["Trace", "lipschitz_constant", "rho_bound", "top_k_norm", "top_k_subgradient"]
