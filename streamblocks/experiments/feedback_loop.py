"""What follows the estimates in a sweep with feedback: the reports, the precoder and their scores."""

from __future__ import annotations

from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from streamblocks.errors import InputError
from streamblocks.experiments.channels import Channels
from streamblocks.experiments.sweep import Sweep
from streamblocks.feedback import Codec, Decoder, Encoder, precode, sgcs, user_rates
from streamblocks.feedback.codec import default_subbands
from streamblocks.feedback.coders import resolve_codec
from streamblocks.feedback.precoding import check_precoder
from streamblocks.phy.beamspace import bursts_to_antennas


@dataclass(frozen=True, eq=False)
class CodecChoice:
    """As `resolve_codec` gives it, so that a worker need not find the user's file."""

    kind: type[Codec]
    options: dict[str, Any]


def sweep_codecs(sweep: Sweep) -> dict[str, CodecChoice]:
    """By their names in the results."""
    given = sweep.feedback
    if not isinstance(given, Mapping):
        given = {each if isinstance(each, str) else each.__name__: each for each in given}
        if len(given) < len(sweep.feedback):
            raise InputError("two codecs have the same name: give them as a dict")
    return {label: CodecChoice(*resolve_codec(codec)) for label, codec in given.items()}


class FeedbackLoop:
    """One stream's users, each with an encoder and a decoder. Making one refuses what would fail later."""

    def __init__(self, label: str, codec: CodecChoice, channels: Channels) -> None:
        self._sweep = sweep = channels.sweep
        model, users = channels.model, sweep.users or 1
        if sweep.feedback_delay >= channels.stop:
            raise InputError(
                f"a feedback delay of {sweep.feedback_delay} needs more samples than {channels.stop}"
            )
        check_precoder(sweep.precoder, users * sweep.layers, model.antennas)
        setting = model.array, sweep.subbands or default_subbands(model.band), sweep.layers
        encoder = Encoder(codec.kind, *setting, name=label, **codec.options)
        decoder = Decoder(codec.kind, *setting, name=label, **codec.options)
        encoder.require_fitting(model.shape)
        self._ends = [(encoder.restarted(), decoder.restarted()) for _ in range(users)]
        self._arrays = model.array, model.rx_array
        self._on_the_way: deque[np.ndarray] = deque()

    def scores(
        self, estimates: Sequence[np.ndarray], truths: Sequence[np.ndarray], snr_db: float
    ) -> dict[str, list[float]]:
        """For each user's next beamspace channels. Until a report arrives, a burst has only its bits."""
        figures: dict[str, list[float]] = {"feedback_bits": [], "sgcs": [], "sum_rate": []}
        for estimated, true in zip(self._by_burst(estimates), self._by_burst(truths), strict=True):
            reports = [encoder.encode(H) for (encoder, _), H in zip(self._ends, estimated, strict=True)]
            decoded = [decoder.decode(bits) for (_, decoder), bits in zip(self._ends, reports, strict=True)]
            figures["feedback_bits"].append(sum(map(len, reports)) / len(reports))
            self._on_the_way.append(np.array(decoded))
            if len(self._on_the_way) > self._sweep.feedback_delay:
                directions = self._on_the_way.popleft()
                precoder = precode(directions, self._sweep.precoder, snr_db)
                figures["sgcs"].append(sum(map(sgcs, true, directions)) / len(true))
                figures["sum_rate"].append(user_rates(true, precoder, snr_db).sum())
        return figures

    def _by_burst(self, users: Sequence[np.ndarray]) -> np.ndarray:
        """(bursts, users, ...) in the antenna domain."""
        return np.stack([bursts_to_antennas(H, *self._arrays) for H in users], axis=1)
