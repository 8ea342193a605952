"""One point of a sweep: means over bursts, with 95 % confidence intervals."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.special import stdtrit

from streamblocks.experiments.notices import first_of_each_kind
from streamblocks.phy import spectral_efficiency
from streamblocks.phy.metrics import to_db

METRICS = (
    "nmse_db",
    "spectral_efficiency",
    "beamforming_rate",
    "sgcs",
    "sum_rate",
    "median_nmse_db",
    "seconds_per_burst",
)

Outcome = dict[str, list[Any]]
"""Of one task: a value a burst under "error", and under the names of the rates and counts that apply.
Any messages are under "warnings"."""


class Coordinates(NamedTuple):
    method: str
    channel: str
    matrix: str
    pilot_length: int
    snr_db: float
    feedback: str = ""
    adc_bits: int = 0


@dataclass(frozen=True)
class Point:
    """One method at one setting. `_low` and `_high` bound a 95 % interval, and None means not defined.

    Rates are in bit/s/Hz. `iterations` is a mean, and `converged` the share of bursts that did. `warnings`
    has the first of each kind that the method gave, one a line. `feedback` names the codec, if there is one,
    and `feedback_bits` is the mean length of its reports. `seconds_per_burst` and `errors`, which are
    normalised and not in dB, are there if the sweep asked for them.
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
    warnings: str = ""
    feedback: str = ""
    feedback_bits: float | None = None
    sgcs: float | None = None
    sgcs_low: float | None = None
    sgcs_high: float | None = None
    sum_rate: float | None = None
    sum_rate_low: float | None = None
    sum_rate_high: float | None = None
    adc_bits: int = 0
    median_nmse_db: float | None = None
    seconds_per_burst: float | None = None
    errors: tuple[float, ...] | None = None

    def interval(self, metric: str) -> tuple[float | None, float | None, float | None]:
        """The mean, low and high of one of `METRICS`. The median and the time have no interval."""
        return (
            getattr(self, metric),
            getattr(self, f"{metric}_low", None),
            getattr(self, f"{metric}_high", None),
        )


def coordinates_of(point: Point) -> Coordinates:
    return Coordinates(*(getattr(point, name) for name in Coordinates._fields))


def summarise(point: Coordinates, outcomes: list[Outcome], setting: dict[str, Any]) -> Point:
    """The point from its tasks' outcomes, which come in the order of their bursts."""
    coherence, band = setting["coherence"], setting.get("band")

    def joined(name: str) -> np.ndarray:
        return np.concatenate([outcome.get(name, []) for outcome in outcomes])

    def efficiency(outcome: Outcome) -> Any:
        """A bound has none of its own, nor have flat points in the journals of earlier releases."""
        if "spectral_efficiency" in outcome or band:
            return outcome.get("spectral_efficiency", [])
        return spectral_efficiency(np.array(outcome["error"]), point.snr_db, point.pilot_length, coherence)

    error = joined("error")
    method, channel, matrix, pilot_length, snr_db, feedback, adc_bits = point
    is_finite = bool(np.isfinite(error).all())
    return Point(
        method,
        channel,
        matrix,
        pilot_length,
        snr_db,
        len(error),
        *_interval_db(error),
        *_interval(np.concatenate(list(map(efficiency, outcomes)))),
        *_interval(joined("beamforming_rate")),
        _interval(joined("iterations"))[0],
        _interval(joined("converged"))[0],
        "\n".join(first_of_each_kind(text for outcome in outcomes for text in outcome.get("warnings", ()))),
        feedback,
        _interval(joined("feedback_bits"))[0],
        *_interval(joined("sgcs")),
        *_interval(joined("sum_rate")),
        adc_bits=adc_bits,
        median_nmse_db=to_db(float(np.median(error))) if is_finite else None,
        seconds_per_burst=_interval(joined("seconds"))[0],
        errors=tuple(error.tolist()) if setting.get("keep_errors") and is_finite else None,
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
