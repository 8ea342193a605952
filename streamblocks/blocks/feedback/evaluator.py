from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np

from streamblocks._checks import whole_number
from streamblocks.block import Block
from streamblocks.blocks.bases import Bases
from streamblocks.blocks.feedback.precoder import DIRECTIONS
from streamblocks.blocks.live_snr import LiveSnr
from streamblocks.feedback import sgcs, user_rates
from streamblocks.feedback.precoding import MAX_SNR_DB, MAX_USERS
from streamblocks.frame import Frame
from streamblocks.phy.beamspace import bursts_to_antennas
from streamblocks.phy.metrics import normalised_error, to_db
from streamblocks.phy.predictions import Predictions
from streamblocks.port import Port

_CHANNEL = ("Nr", "Nt", "band?")


def _inputs(users: int) -> tuple[Port, ...]:
    ports = [Port("precoder", "precoder", (users, *DIRECTIONS))]
    for user in range(users):
        ports.append(Port(f"truth{user}", "channel", _CHANNEL))
        ports.append(Port(f"estimate{user}", ("channel", "beamspace_channel"), _CHANNEL))
        ports.append(Port(f"directions{user}", "directions", DIRECTIONS))
    return tuple(ports)


class SumRateEvaluator(LiveSnr, Block):
    """The rates that a precoder gives over the true channels, and how good the reports and estimates were.

    Each user k has the inputs truth<k>, estimate<k> and directions<k>. `rates` gives each user's rate in
    bit/s/Hz, as `feedback.user_rates`, for each burst that had a precoder. The report has the means sum_rate,
    sgcs, feedback_bits and nmse_db. SGCS is against the channel on which the report is used, so it shows the
    report's age, and a prediction's NMSE is against the channel that it predicts. A user's SINR is the one
    that would give its rate on every subcarrier and layer.

    users:  how many there are
    snr_db: the total data power of 1 over the noise variance

    Example: SumRateEvaluator(users=4, snr_db=20)
    """

    inputs = _inputs(1)
    outputs: tuple[Port, ...] = (Port("rates", "score", ("users",), optional=True),)
    live = ("snr_db",)
    headlines = ("sum_rate", "sgcs", "feedback_bits", "nmse_db")
    _max_snr_db = MAX_SNR_DB

    def __init__(self, users: int, snr_db: float = 20.0) -> None:
        self.users, self.snr_db = whole_number("users", users, high=MAX_USERS), snr_db
        self.inputs = _inputs(self.users)
        self.outputs = (Port("rates", "score", (self.users,), optional=True),)
        self.sinr_keys = [f"user{user}_sinr_db" for user in range(self.users)]
        self._estimates = self.inputs[2::3]
        self.start()

    def resolve_outputs(self, inputs: Mapping[str, Port]) -> tuple[Port, ...]:
        self._estimates = tuple(inputs[f"estimate{user}"] for user in range(self.users))
        return super().resolve_outputs(inputs)

    def start(self) -> None:
        self._sums: dict[str, np.ndarray] = defaultdict(lambda: np.zeros(2))  # of the values, and their count
        self._predictions = [Predictions(port.facts.get("horizon", 0)) for port in self._estimates]

    def process(self, precoder: Frame, *frames: Frame) -> Frame | None:
        truths, estimates, directions = frames[0::3], frames[1::3], frames[2::3]
        for user, (truth, estimate) in enumerate(zip(truths, estimates, strict=True)):
            self._score_estimate(user, estimate, truth)
            if (bits := directions[user].metrics.get("feedback_bits")) is not None:
                self._sums["feedback_bits"] += bits, 1
        if not precoder.data.any():
            return None
        rates = user_rates([truth.data for truth in truths], precoder.data, self._snr_db)
        self._sums["sum_rate"] += rates.sum(), 1
        for user, (truth, report) in enumerate(zip(truths, directions, strict=True)):
            self._sums["sgcs"] += sgcs(truth.data, report.data), 1
            self._sums[self.sinr_keys[user]] += 2 ** (rates[user] / report.data.shape[1]) - 1, 1
        return precoder.replace(kind="score", data=rates)

    def _score_estimate(self, user: int, estimate: Frame, truth: Frame) -> None:
        H = estimate.data[np.newaxis]
        if estimate.kind != "channel":
            H = bursts_to_antennas(H, *Bases.of(self._estimates[user]))
        H, rows = self._predictions[user].due(H, [truth.seq])
        if rows:
            self._sums["nmse_db"] += normalised_error(H, truth.data[np.newaxis])[0], 1

    def summary(self) -> dict[str, Any]:
        means = {key: float(total / count) for key, (total, count) in self._sums.items()}
        summary: dict[str, Any] = {
            key: to_db(mean) if key.endswith("_db") else mean for key, mean in means.items()
        }
        return summary | {"precoded_bursts": int(self._sums.get("sum_rate", (0, 0))[1])}

    def setting(self) -> str:
        return f"rates in bit/s/Hz at {self._snr_db:g} dB, before overhead"
