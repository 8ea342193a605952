"""Other people's estimators, which the commands must not trust."""

import os
import warnings
from pathlib import Path

import numpy as np

from streamblocks.estimators import BurstEstimates, ChannelEstimator, EstimateWarning


def install(directory, monkeypatch):
    """As entry points, for this process and those that it starts."""
    (record := directory / "site" / "outside-1.dist-info").mkdir(parents=True)
    (record / "METADATA").write_text("Metadata-Version: 2.1\nName: outside\nVersion: 1\n")
    points = "".join(
        f"{kind.__name__.lower()} = {__name__}:{kind.__name__}\n" for kind in (Worried, Flat, Void)
    )
    (record / "entry_points.txt").write_text(f"[streamblocks.estimators]\n{points}")
    monkeypatch.syspath_prepend(record.parent)
    monkeypatch.setenv("PYTHONPATH", f"{record.parent}{os.pathsep}{Path(__file__).parents[2]}")


class Worried(ChannelEstimator):
    """Least squares, with the same warnings at every call."""

    def __init__(self, S, sparsity=None, worries=1):
        super().__init__(S, sparsity)
        self.worries = worries

    def solve(self, bursts, noise_var):
        for number in range(self.worries):
            warnings.warn(f"worry {number}", EstimateWarning, stacklevel=1)
        return BurstEstimates(bursts @ np.linalg.pinv(self.S).T, 1, True, 0.0)


class Flat(ChannelEstimator):
    def solve(self, bursts, noise_var):
        return BurstEstimates(np.ones((len(bursts), self.antennas)), 1, True, 0.0)


class Void(ChannelEstimator):
    def solve(self, bursts, noise_var):
        return BurstEstimates(np.full((*bursts.shape[:2], self.antennas), np.nan), 1, True, 0.0)
