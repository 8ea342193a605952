"""The burst that a method is given, and the fit that it gives back.

Both are in units where the burst has unit energy, and the pilots are scaled as in `Measurement`.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from streamblocks.estimators.measurement import Measurement
from streamblocks.phy.antennas import AntennaArray

_LINEAR = AntennaArray.parse("linear")
_REPEATING = 0.4  # the noise ceiling below which a stream is taken to repeat itself


@dataclass(slots=True)
class Burst:
    """Received pilots.

    data:          (Nr, L), divided by `norm`. Rows are receive beams if flat, and else antennas
    measurement:   the pilots that were sent
    noise_var:     None if unknown
    in_stream:     whether memory applies
    cycle_index:   of the pilots in their cycle
    array, rx_array: the antennas at each end
    rx_weights:    (Nr,) by which noisy receive antennas were scaled down; None if none was
    novelty:       the share of the burst that the last one with these pilots does not explain
    noise_ceiling: the most of a burst that can be noise, by how well the stream repeats itself
    residual_repeats: True when what the fits leave has lately been the same from burst to burst
    """

    data: np.ndarray
    measurement: Measurement
    noise_var: float | None
    in_stream: bool = False
    norm: float = 1.0
    seq: int = 0
    cycle_index: int = 0
    array: AntennaArray = _LINEAR
    rx_array: AntennaArray = _LINEAR
    rx_weights: np.ndarray | None = None
    novelty: float = 1.0
    noise_ceiling: float = 1.0
    residual_repeats: bool = False

    @property
    def shows_noise(self) -> bool:
        return self.noise_ceiling < _REPEATING


@dataclass(slots=True)
class Fit:
    """One estimate of a burst's channel. Energies are those of one subcarrier, on average.

    channel:     (Nr, Nt) in beamspace if flat. Else at the antennas: the gains (delays, Nr, Nt) of the
                 `delays`, in taps, or without those the channel (band, Nr, Nt)
    noise_var:   as this model estimates it
    error:       the expected |H - channel|^2
    cost:        the negative log evidence, -ln p(burst), up to a constant that all models share
    terms:       how many paths on a line, or beams, it took, or their equivalent
    power:       |channel|^2
    noise_error: the part of `error` that comes from this burst's noise, and so is new in each burst
    credit:      nats that memory takes off the cost
    unknowns:    complex numbers fitted to a row of the burst
    work:        in the model's own unit, proportional to the time taken
    volatility:  nats a sample by which fading alone moves the cost from burst to burst
    shared:      True when the rows plainly have their paths in common
    angles:      (paths, axes) in beams, where the model has any; `gains` is then (Nr, paths x polarisations)
    parts:       each row's own fit, where the rows were taken apart
    caution:     the factor by which `error` allows for more noise than the estimate does
    spare_terms: how many more taps or paths the pilots had room for
    from_memory: True on subcarriers when the taps or the profile of earlier bursts still fit
    in_beams:    True for a channel on subcarriers that is in beamspace, so that its zeros stay exact
    row_shares:  (Nr,) each row's share of `error`; None if they are equal
    """

    model: str
    channel: np.ndarray
    noise_var: float
    error: float = 0.0
    cost: float = 0.0
    terms: float = 0.0
    iterations: int = 1
    converged: bool = True
    work: float = 1.0
    delays: np.ndarray | None = None
    power: float = math.nan
    noise_error: float = 0.0
    credit: float = 0.0
    unknowns: float = 0.0
    volatility: float = 0.0
    shared: bool = False
    angles: np.ndarray | None = None
    gains: np.ndarray | None = None
    parts: dict[int, Fit] | None = None
    caution: float = 1.0
    spare_terms: int = 0
    from_memory: bool = False
    in_beams: bool = False
    row_shares: np.ndarray | None = None

    def __post_init__(self) -> None:
        if self.channel.ndim == 2:
            self.power = energy(self.channel)

    @property
    def predicted_nmse(self) -> float:
        """The estimate and its error are uncorrelated, so their energies add up to the channel's."""
        return self.error / (self.error + self.power) if self.power > 0 else 1.0

    def set_predicted_nmse(self, nmse: float) -> None:
        self.power = self.power if self.power > 0 else 1.0
        self.error = self.power * nmse / max(1 - nmse, 1e-30)


def energy(values: np.ndarray) -> float:
    return complex(np.vdot(values, values)).real


def energy_of_taps(gains: np.ndarray, overlaps: np.ndarray) -> float:
    """Of the channel with gains (delays, ...), given the `Measurement.delay_overlaps` of their delays."""
    rows = gains.reshape(len(gains), gains.size // max(len(gains), 1))
    return max(complex(np.vdot(rows, overlaps.T @ rows)).real, 0.0)
