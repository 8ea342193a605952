from __future__ import annotations

import math
from bisect import bisect
from collections.abc import Mapping
from typing import Any

import numpy as np

from streamblocks._checks import whole_number
from streamblocks.block import Block
from streamblocks.blocks.bases import Bases, same_basis
from streamblocks.blocks.live_snr import LiveSnr
from streamblocks.blocks.median import MedianDb
from streamblocks.errors import InputError, WiringError
from streamblocks.frame import Batch, Frame
from streamblocks.phy.beamspace import bursts_to_antennas
from streamblocks.phy.metrics import MAX_SNR_DB, scores, to_db
from streamblocks.phy.predictions import Predictions
from streamblocks.port import Port

_CHANNELS = ("channel", "beamspace_channel")
_AXES = ("Nr", "Nt", "band?")
_ERROR_SIZES = [1e-12, 1e-6, 1e-2, 1e3]  # the limits of the parts in which errors are also summed
_MEANS = ("nmse_db", "spectral_efficiency", "beamforming_rate")


class RateEvaluator(LiveSnr, Block):
    """e = |H - H_est|^2 / |H|^2, and the rates that it allows, for estimates joined with the truth by seq.

    Either input may be in either domain; the figures are those of the antenna domain. `scores` gives
    [e, spectral efficiency, beamforming rate] for each burst, in bit/s/Hz. `summary` gives one frame at the
    end: their means, with NMSE in dB. The report also has the median of e, as median_nmse_db.
    Channels are (Nr, Nt) or (Nr, Nt, band). Rates are then means over the subcarriers, and a coherence block
    has `coherence` symbols on each. Where the estimator predicts N bursts ahead, each burst is scored with
    the estimate made N bursts before it, so the first N have no score.

    snr_db:       of the data symbols
    pilot_length: symbols of a coherence block that carry pilots
    coherence:    symbols in a coherence block
    overhead:     further symbols that carry no data, such as sync words
    band:         subcarriers of the channels, so that more pilots than `coherence` are allowed

    Example: RateEvaluator(snr_db=30, pilot_length=128, coherence=600)
    """

    inputs = (Port("estimate", _CHANNELS, _AXES), Port("truth", _CHANNELS, _AXES))
    outputs = (Port("scores", "score", (3,), optional=True), Port("summary", "summary", (3,), optional=True))
    live = ("snr_db",)
    headlines = ("nmse_db", "median_nmse_db", "spectral_efficiency", "beamforming_rate")

    _estimate_bases = _truth_bases = Bases()
    _horizon = 0
    _beams_compare = True  # both inputs have the same basis, and it keeps distances
    _max_snr_db = MAX_SNR_DB

    def __init__(
        self,
        snr_db: float,
        pilot_length: int,
        coherence: int = 600,
        *,
        overhead: int = 0,
        band: int | None = None,
    ) -> None:
        self.snr_db = snr_db
        self._coherence = whole_number("coherence", coherence)
        self._overhead = whole_number("pilot_length", pilot_length) + whole_number("overhead", overhead, 0)
        self._band = 1 if band is None else whole_number("band", band)
        self._require_room()
        self.start()

    def resolve_outputs(self, inputs: Mapping[str, Port]) -> tuple[Port, ...]:
        estimate, truth = inputs["estimate"], inputs["truth"]
        if truth.shape and len(truth.shape) == len(_AXES) and isinstance(truth.shape[-1], int):
            self._band = truth.shape[-1]
        self._horizon = estimate.facts.get("horizon", 0) - truth.facts.get("horizon", 0)
        if self._horizon < 0:
            raise WiringError(f"the truth of {self.name or type(self).__name__} is ahead of its estimate")
        self._estimate_bases, self._truth_bases = Bases.of(estimate), Bases.of(truth)
        array = self._estimate_bases.array
        self._beams_compare = array is None or array.gains is None
        for key, ours, theirs in zip(Bases._fields, self._estimate_bases, self._truth_bases, strict=True):
            if same_basis(ours, theirs):
                continue
            self._beams_compare = False
            if estimate.kinds == truth.kinds == ("beamspace_channel",):
                raise WiringError(
                    f"{self.name or type(self).__name__} gets an estimate in the beams of the {key} "
                    f"{ours or 'linear'}, but a truth in those of {theirs or 'linear'}"
                )
        return super().resolve_outputs(inputs)

    def start(self) -> None:
        self._bursts, self._totals, self._median = 0, [0.0] * len(_MEANS), MedianDb()
        self._error_sums = [0.0] * (len(_ERROR_SIZES) + 1)
        self._predictions = Predictions(self._horizon)

    def process_batch(self, estimate: Batch, truth: Batch) -> Batch | list[Batch]:
        estimated, true = estimate.data, truth.data
        if estimated.shape != true.shape:
            raise InputError(f"the estimate is {estimated.shape[1:]}, but the truth is {true.shape[1:]}")
        self._band = math.prod(true.shape[3:])
        self._require_room()
        if estimate.kind != truth.kind or not self._beams_compare:
            if estimate.kind != "channel":
                estimated = bursts_to_antennas(estimated, *self._estimate_bases)
            if truth.kind != "channel":
                true = bursts_to_antennas(true, *self._truth_bases)
        if self._horizon:
            estimated, rows = self._predictions.due(estimated, truth.seq)
            if not rows:
                return []
            scored = self._score(estimated, true[rows])
            return [
                estimate[row : row + 1].replace(kind="score", data=each[None])
                for row, each in zip(rows, scored, strict=True)
            ]
        return estimate.replace(kind="score", data=self._score(estimated, true))

    def _score(self, estimated: np.ndarray, true: np.ndarray) -> np.ndarray:
        scored = scores(estimated, true, self._snr_db, self._overhead, self._coherence)
        self._bursts += len(scored)
        errors, _, _ = columns = scored.T.tolist()
        self._totals = list(map(sum, columns, self._totals))
        self._median.add(errors)
        total = sum(errors)
        self._error_sums[bisect(_ERROR_SIZES, total / len(errors))] += total
        return scored

    def _partial_sums(self) -> dict[str, list[float]]:
        """For the live page's recent NMSE. In one total, huge errors would swallow all later small ones."""
        return {"nmse_db": list(self._error_sums)}

    def _require_room(self) -> None:
        if self._overhead > self._coherence * self._band:
            band = f" on {self._band} subcarriers" * (self._band > 1)
            raise InputError(
                f"{self._overhead} pilot symbols do not fit a coherence block of {self._coherence}{band}"
            )

    def finish(self) -> dict[str, Frame] | None:
        if not (summary := self.summary()):
            return None
        means = {key: summary[key] for key in _MEANS}
        return {"summary": Frame("summary", 0, np.array(list(means.values())), metrics=means)}

    def summary(self) -> dict[str, Any]:
        if not self._bursts:
            return {}
        error, efficiency, beamforming = (total / self._bursts for total in self._totals)
        means = dict(zip(_MEANS, (to_db(error), efficiency, beamforming), strict=True))
        return means | {"median_nmse_db": self._median.value()}

    def setting(self) -> str:
        ahead = f"; scored at a horizon of {self._horizon}" * bool(self._horizon)
        return (
            f"rates in bit/s/Hz at {self._snr_db:g} dB, "
            f"with {self._overhead} of {self._coherence * self._band} symbols as overhead{ahead}"
        )
