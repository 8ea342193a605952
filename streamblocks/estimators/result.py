"""What an estimator gives back."""

from __future__ import annotations

import warnings
from dataclasses import dataclass, field
from typing import Any

import numpy as np

POOR_NMSE = 0.25


@dataclass(slots=True, eq=False)
class Estimate:
    """The answer to one `estimate` call.

    channel:        beamspace H, (Nt,) or (Nt, Nr)
    iterations:     the most that any column took
    converged:      False when an iteration cap ended the run of any column
    noise_var:      per complex sample: as given, or as estimated and averaged over the columns
    predicted_nmse: the method's own guess at |H - H_est|^2 / |H|^2, not in dB; None if it makes none
    details:        what only this method reports; its docstring lists the keys
    """

    channel: np.ndarray
    iterations: int
    converged: bool
    noise_var: float
    predicted_nmse: float | None = None
    details: dict[str, Any] = field(default_factory=dict)


@dataclass(slots=True, eq=False)
class BurstEstimates:
    """The fields of `Estimate` for many bursts: `channel` is (bursts, Nr, Nt), the rest one entry a burst."""

    channel: np.ndarray
    iterations: np.ndarray
    converged: np.ndarray
    noise_var: np.ndarray
    predicted_nmse: np.ndarray | None = None
    details: list[dict[str, Any]] | None = None


class EstimateWarning(UserWarning):
    """The estimates may be poor, for the reason that the message gives."""


class NotSparseWarning(EstimateWarning):
    """The channel is not sparse enough for the pilot length, so the estimate is poor."""


def warn_of_poor_estimate(
    predicted_nmse: float, pilot_length: int, *, cycle_would_help: bool = False, stacklevel: int = 4
) -> None:
    cycle = ". If the channel is still or slow, use a pilot cycle with auto's memory" * cycle_would_help
    warnings.warn(
        f"the channel is not sparse enough for {pilot_length} pilots: the predicted NMSE is "
        f"{10 * np.log10(predicted_nmse):.1f} dB. Use more pilots; check the SNR, the array, any sparsity "
        f"given, and that these are the pilots that were sent{cycle}",
        NotSparseWarning,
        stacklevel=stacklevel,
    )


def warn_of_zero_bursts() -> None:
    warnings.warn(
        "some bursts are all zeros, as from a radio that has dropped out, so their channel is unknown",
        EstimateWarning,
        stacklevel=4,
    )


def warn_of_one_bit_samples() -> None:
    warnings.warn(
        "the samples have only two levels on I and Q, as from a one-bit converter. That loses the channel's "
        "scale, so the estimate is right only up to a gain, and any predicted NMSE is too hopeful",
        EstimateWarning,
        stacklevel=4,
    )


def warn_of_poor_band(predicted_nmse: float, window: object) -> None:
    warnings.warn(
        f"the wideband estimate is poor: the predicted NMSE is {10 * np.log10(predicted_nmse):.1f} dB. Check "
        "the SNR and the arrays, that these are the pilots and subcarriers that were sent, that they reach "
        f"the whole band, and that the channel has only {window}",
        EstimateWarning,
        stacklevel=4,
    )
