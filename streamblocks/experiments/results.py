"""What a sweep measured: means over bursts, with 95 % confidence intervals."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import stdtrit

from streamblocks.errors import InputError
from streamblocks.experiments.tasks import Coordinates, Outcome
from streamblocks.phy import spectral_efficiency
from streamblocks.phy.metrics import to_db

METRICS = ("nmse_db", "spectral_efficiency", "beamforming_rate")


@dataclass(frozen=True)
class Point:
    """One method at one setting. `_low` and `_high` bound a 95 % interval, and None means not defined.

    Rates are in bit/s/Hz. `iterations` is a mean, and `converged` the share of bursts that did.
    """

    method: str
    channel: str
    matrix: str
    pilot_length: int
    snr_db: float
    samples: int
    nmse_db: float | None
    nmse_db_low: float | None
    nmse_db_high: float | None
    spectral_efficiency: float | None
    spectral_efficiency_low: float | None
    spectral_efficiency_high: float | None
    beamforming_rate: float | None
    beamforming_rate_low: float | None
    beamforming_rate_high: float | None
    iterations: float | None
    converged: float | None

    def interval(self, metric: str) -> tuple[float | None, float | None, float | None]:
        """The mean, low and high of "nmse_db", "spectral_efficiency" or "beamforming_rate"."""
        return getattr(self, metric), getattr(self, f"{metric}_low"), getattr(self, f"{metric}_high")


@dataclass(frozen=True)
class Results:
    """`setting` holds the fields of the `Sweep`, the files' checksums and the release that ran it.

    It prints as a table, and a notebook shows it as a table and a plot.
    """

    setting: dict[str, Any]
    points: list[Point]

    def select(self, **wanted: Any) -> list[Point]:
        """The points with these values, as in `select(method="omp", snr_db=30)`."""
        return [
            point
            for point in self.points
            if all(getattr(point, key) == value for key, value in wanted.items())
        ]

    def __str__(self) -> str:
        from streamblocks.experiments.table import text_table

        return text_table(self)

    def _repr_html_(self) -> str:
        from streamblocks.experiments.table import html_table

        return html_table(self)

    def _ipython_display_(self) -> None:
        """Two outputs, since a notebook shows only one form of each."""
        from IPython.display import display

        from streamblocks.experiments.plots import plot_results

        display({"text/plain": str(self), "text/html": self._repr_html_()}, raw=True)
        try:
            display(plot_results(self))
        except InputError as error:  # no Matplotlib, or too many panels
            print(f"No plot: {error}")


def summarise(point: Coordinates, outcomes: list[Outcome], coherence: int, band: int | None = None) -> Point:
    """The point from its tasks' outcomes, which come in the order of their bursts."""

    def joined(name: str) -> np.ndarray:
        return np.concatenate([outcome.get(name, []) for outcome in outcomes])

    def efficiency(outcome: Outcome) -> Any:
        """A bound has none of its own, nor have flat points in the journals of earlier releases."""
        if "spectral_efficiency" in outcome or band:
            return outcome.get("spectral_efficiency", [])
        return spectral_efficiency(np.array(outcome["error"]), point.snr_db, point.pilot_length, coherence)

    error = joined("error")
    return Point(
        *point,
        len(error),
        *_interval_db(error),
        *_interval(np.concatenate(list(map(efficiency, outcomes)))),
        *_interval(joined("beamforming_rate")),
        _interval(joined("iterations"))[0],
        _interval(joined("converged"))[0],
    )


def _interval(values: np.ndarray) -> tuple[float | None, float | None, float | None]:
    """The mean and Student's interval for it."""
    if not len(values) or not np.isfinite(values).all():
        return None, None, None
    mean = float(values.mean())
    if len(values) == 1:
        return mean, None, None
    half = float(stdtrit(len(values) - 1, 0.975) * values.std(ddof=1)) / math.sqrt(len(values))
    return mean, mean - half, mean + half


def _interval_db(errors: np.ndarray) -> tuple[float | None, float | None, float | None]:
    """The same carried to decibels by the delta method, so that its low end always exists."""
    mean, _, high = _interval(errors)
    if mean is None or high is None:
        return None if mean is None else to_db(mean), None, None
    half = 10 / math.log(10) * (high - mean) / mean if mean else 0.0
    return to_db(mean), to_db(mean) - half, to_db(mean) + half
