"""Blocks that measure and undo what a radio's front end does, on any waveform."""

from typing import Any

import numpy as np

from streamblocks.block import Block
from streamblocks.blocks.receiver.stream_tags import noting
from streamblocks.frame import Batch
from streamblocks.phy.metrics import to_db
from streamblocks.phy.receiver.clipping import ClippingDetector
from streamblocks.phy.receiver.front_end import DcEstimator, ImageEstimator, Windows
from streamblocks.port import Port


class _FrontEndBlock(Block):
    """Passes frames on untouched while its estimate is zero. It holds no sample back."""

    inputs: tuple[Port, ...] = (Port("in", "iq", ("Nr", "N")),)
    outputs: tuple[Port, ...] = (Port("out", "iq", ("Nr", "N")),)

    _note: str
    _estimator: Any = None
    _antennas = 0

    def _new_estimator(self, antennas: int) -> Any:
        raise NotImplementedError

    def _corrected(self, frames: np.ndarray, value: Any) -> np.ndarray:
        return frames

    def start(self) -> None:
        self._estimator, self._windows = None, Windows()

    def process_batch(self, batch: Batch) -> Batch | list[Batch]:
        if len(batch) > 1:  # so that the result does not depend on which frames happen to wait together
            return [self._process_one(batch[index : index + 1]) for index in range(len(batch))]
        return self._process_one(batch)

    def _process_one(self, batch: Batch) -> Batch:
        (samples,) = batch.data
        if self._estimator is None or len(samples) != self._antennas:
            self._estimator, self._windows, self._antennas = (
                self._new_estimator(len(samples)),
                Windows(),
                len(samples),
            )
        for window in self._windows.add(samples):
            self._estimator.update(window)
        if not np.count_nonzero(value := self._estimator.value):
            return batch
        tags = noting(batch.tags[0] if batch.tags else {}, self._note, value)
        return Batch("iq", batch.seq, self._corrected(batch.data, value), batch.t_ns, [tags], batch.metrics)

    def _largest(self) -> float:
        return float(np.abs(self._estimator.value).max()) if self._estimator else 0.0


class ClippingMeter(_FrontEndBlock):
    """Counts the samples that lie at a limit of I, Q or the magnitude, and passes all of them on unchanged.

    It must come before any block that changes the samples. While there is clipping, tags["front_end"] has
    "clipped", the share of the loud samples that it hits.

    in, out: iq (antennas, any)

    Example: ClippingMeter()
    """

    _note = "clipped"

    def _new_estimator(self, antennas: int) -> ClippingDetector:
        return ClippingDetector()


class DcRemover(_FrontEndBlock):
    """y = x - d, with each antenna's DC offset d measured along the stream.

    It changes nothing until d stands clear of its error. From then on, tags["front_end"] has it as "dc".

    in, out: iq (antennas, any)

    Example: DcRemover()
    """

    _note = "dc"

    def _new_estimator(self, antennas: int) -> DcEstimator:
        return DcEstimator(antennas)

    def _corrected(self, frames: np.ndarray, value: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            return frames - value.astype(np.complex64)[:, np.newaxis]

    def summary(self) -> dict[str, Any]:
        return {"removed": largest} if (largest := self._largest()) else {}


class IqBalancer(_FrontEndBlock):
    """y = x - b conj(x), with each antenna's image b, from unequal gain and phase of I and Q, measured blind.

    It undoes images from -36 to -14 dB, and changes nothing while the signal itself could explain what it
    sees. Once it acts, tags["front_end"] has b as "image".

    in, out: iq (antennas, any)

    Example: IqBalancer()
    """

    _note = "image"

    def _new_estimator(self, antennas: int) -> ImageEstimator:
        return ImageEstimator(antennas)

    def _corrected(self, frames: np.ndarray, value: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            balanced = np.conjugate(frames, dtype=np.result_type(frames, np.complex64))
            balanced *= -value.astype(np.complex64)[:, np.newaxis]
            return np.add(balanced, frames, out=balanced)

    def summary(self) -> dict[str, Any]:
        return {"removed_db": to_db(largest**2)} if (largest := self._largest()) else {}
