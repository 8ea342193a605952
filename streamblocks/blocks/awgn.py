from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from streamblocks._checks import finite_number, whole_number
from streamblocks.block import Block
from streamblocks.errors import InputError
from streamblocks.frame import Batch
from streamblocks.phy.metrics import FEW_BURSTS, MAX_SNR_DB
from streamblocks.phy.noise import NoiseBySeq, noise_deviation, noise_var_for_snr
from streamblocks.port import Port


class Awgn(Block):
    """y = x + w, with w circular complex Gaussian. Nothing in y tells the variance.

    snr_db:    |x|^2 / E|w|^2, for each frame
    noise_var: a fixed variance of each complex sample instead
    signal_power: a fixed |x|^2 of each sample for snr_db, so that a weaker frame has a lower SNR
    seed:      a frame's noise depends on this and on its seq alone, so on neither batching nor replicas
    tell_variance: add the output `variance`, with that of each frame, as for a data set

    Example: Awgn(snr_db=30, seed=3)
    """

    stateless = True

    def __init__(
        self,
        snr_db: float | None = None,
        seed: int | None = None,
        *,
        noise_var: float | None = None,
        signal_power: float | None = None,
        tell_variance: bool = False,
    ) -> None:
        if tell_variance:
            self.outputs = (Port("out"), Port("variance", "variance", ()))
        if (snr_db is None) == (noise_var is None):
            raise InputError("Awgn needs either snr_db or noise_var")
        self._power = None if signal_power is None else finite_number("signal_power", signal_power, 0)
        self._snr_db: float | None = None
        self._noise_var: float | None = None
        self.live = ("snr_db",) if noise_var is None else ("noise_var",)
        setattr(self, self.live[0], snr_db if noise_var is None else noise_var)
        self._seed = None if seed is None else whole_number("seed", seed, 0)
        self.start()

    @property
    def snr_db(self) -> float | None:
        return self._snr_db

    @snr_db.setter
    def snr_db(self, value: float) -> None:
        self._snr_db, self._noise_var = finite_number("snr_db", value, -MAX_SNR_DB, MAX_SNR_DB), None
        if self._power is not None:
            self._noise_var = self._power * 10 ** (-self._snr_db / 10)

    @property
    def noise_var(self) -> float | None:
        return self._noise_var

    @noise_var.setter
    def noise_var(self, value: float) -> None:
        self._snr_db, self._noise_var = None, finite_number("noise_var", value, 0)

    def resolve_outputs(self, inputs: Mapping[str, Port]) -> tuple[Port, ...]:
        return (Port("out", inputs["in"].kind, inputs["in"].shape), *self.outputs[1:])

    def start(self) -> None:
        self._noise = NoiseBySeq(self._seed)

    def process_batch(self, batch: Batch) -> Batch | dict[str, Batch]:
        if len(self.outputs) == 1:
            return self._noisy(batch)
        variance, metrics = np.full(len(batch), self._noise_var or 0.0), {}
        if self._noise_var is None and self._snr_db is not None:
            variance, metrics = (
                noise_var_for_snr(batch.data, self._snr_db),
                {"snr_db": [self._snr_db] * len(batch)},
            )
        told = batch.replace(kind="variance", data=variance.astype(float), metrics=metrics)
        return {"out": self._noisy(batch), "variance": told}

    def _noisy(self, batch: Batch) -> Batch:
        signal = batch.data
        single = signal.dtype.char in "efF"
        noise = self._noise.take(batch.seq, signal.shape[1:], np.complex64 if single else np.complex128)
        if self._snr_db is None or self._power is not None:
            return batch.replace(data=signal + math.sqrt(self._noise_var or 0) * noise)
        if len(signal) == 1:
            return batch.replace(data=signal + noise_deviation(signal, self._snr_db) * noise)
        if len(signal) <= FEW_BURSTS:
            deviation = np.array([noise_deviation(burst, self._snr_db) for burst in signal], noise.real.dtype)
        else:
            deviation = np.sqrt(noise_var_for_snr(signal, self._snr_db)).astype(noise.real.dtype)
        return batch.replace(data=signal + (deviation * noise.T).T)

    def setting(self) -> str:
        return f"noise variance {self._noise_var:g}" if self._snr_db is None else f"SNR {self._snr_db:g} dB"
