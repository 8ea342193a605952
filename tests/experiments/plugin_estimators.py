"""Estimators that the tests install as another package would, through entry points."""

import os
import threading
from dataclasses import replace

import numpy as np

from streamblocks.estimators.baselines.ls import LeastSquares


def install(directory, monkeypatch):
    """Make the estimators below known to this process, and to those that it starts."""
    info = directory / "site" / "sweep_plugins-1.dist-info"
    info.mkdir(parents=True)
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: sweep-plugins\nVersion: 1\n")
    lines = [
        f"{name} = {__name__}:{name.title()}"
        for name in ("stalling", "dying", "counting", "silent", "broken", "flat")
    ]
    (info / "entry_points.txt").write_text("\n".join(["[streamblocks.estimators]", *lines]))
    root = os.path.dirname(os.path.dirname(os.path.dirname(__file__)))
    monkeypatch.syspath_prepend(info.parent)
    monkeypatch.setenv("PYTHONPATH", os.pathsep.join([str(info.parent), root]))


class Stalling(LeastSquares):
    """While STALL is set, says so on standard output and never returns."""

    stateful = False

    def solve(self, bursts, noise_var):
        if os.environ.get("STALL"):
            print("stalled", flush=True)
            threading.Event().wait()
        return super().solve(bursts, noise_var)


class Dying(LeastSquares):
    """Takes its process down, unless the file that DIED names shows that this has happened before."""

    stateful = False

    def solve(self, bursts, noise_var):
        try:
            os.close(os.open(os.environ["DIED"], os.O_CREAT | os.O_EXCL))
        except FileExistsError:
            return super().solve(bursts, noise_var)
        os._exit(1)


class Counting(LeastSquares):
    """Remembers: `iterations` is the burst's place in the stream that this instance has seen."""

    stateful = True
    seen = 0

    def solve(self, bursts, noise_var):
        result = super().solve(bursts, noise_var)
        result.iterations = self.seen + np.arange(len(bursts))
        self.seen += len(bursts)
        return result


class Silent(LeastSquares):
    """Remembers too, and does not say so."""

    seen = 0

    def solve(self, bursts, noise_var):
        self.seen += len(bursts)
        return replace(super().solve(bursts, noise_var), iterations=self.seen)


class Flat(LeastSquares):
    def solve(self, bursts, noise_var):
        result = super().solve(bursts, noise_var)
        return replace(result, channel=result.channel[:, 0])


class Broken(LeastSquares):
    def solve(self, bursts, noise_var):
        result = super().solve(bursts, noise_var)
        result.channel[:] = np.nan
        return result
