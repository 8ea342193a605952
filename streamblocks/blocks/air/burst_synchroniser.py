"""From an endless stream of samples to one frame a burst."""

import logging
from collections.abc import Iterator
from typing import Any

import numpy as np

from streamblocks._checks import whole_number
from streamblocks.block import Block
from streamblocks.blocks.air.waiting_tags import WaitingTags
from streamblocks.frame import Batch, Frame
from streamblocks.phy.air import BurstLayout, FoundBursts, Synchroniser
from streamblocks.port import Port

_log = logging.getLogger("streamblocks.air")


class BurstSynchroniser(Block):
    """Finds the bursts in an IQ stream, undoes carrier offset and delay, and gives each burst's pilots.

    `seq` counts coherence blocks from the first burst found, so it skips where a burst was missed. The
    metrics are `sample` (where the burst starts in the stream), `delay` (the fraction of a sample after
    that), `carrier_offset` (cycles a sample) and `snr_db`. Stream tags keep their offsets and go with the
    first burst that ends after them. A jump in tags["first_sample"] means lost samples.

    in:  iq (Nr, any)
    out: received (Nr, L), complex64

    layout: a BurstLayout
    count:  end the run after this many bursts

    Example: BurstSynchroniser(BurstLayout(pilots.length))
    """

    inputs: tuple[Port, ...] = (Port("in", "iq", ("Nr", None)),)
    outputs: tuple[Port, ...] = (Port("out", "received", ("Nr", "L")),)

    def __init__(self, layout: BurstLayout, *, count: int | None = None) -> None:
        self._layout = layout
        self._count = None if count is None else whole_number("count", count)
        self.inputs = (Port("in", "iq", ("Nr", None)),)
        self.outputs = (Port("out", "received", ("Nr", layout.pilot_length)),)
        self._reset()

    def _reset(self) -> None:
        self._synchroniser: Synchroniser | None = None
        self._tags = WaitingTags()
        self._t_ns: int | None = None
        self._samples = self._bursts = self._gaps = 0
        self._seq, self._last_start = -1, 2**62
        self._latest: dict[str, float] = {}

    def start(self) -> None:
        self._reset()
        Synchroniser(self._layout).flush()  # compiles or loads the kernels

    def process(self, frame: Frame) -> Iterator[Batch]:
        if self._bursts == self._count:
            return
        if self._synchroniser is None:
            self._synchroniser = Synchroniser(self._layout, rx_antennas=len(np.atleast_2d(frame.data)))
        expected = self._synchroniser.next_sample
        first = whole_number('tags["first_sample"]', frame.tags.get("first_sample", expected), 0, 2**62)
        self._t_ns = frame.t_ns
        if first != expected:
            self._gaps += self._samples > 0
            yield from self._batch(self._synchroniser.flush(first))
            if first < expected:
                self._tags.restart()
        self._tags.add(frame.tags, first)
        self._samples += frame.data.shape[-1]
        yield from self._batch(self._synchroniser.push(frame.data))

    def finish(self) -> list[Batch]:
        batches = list(self._batch(self._synchroniser.flush())) if self._synchroniser else []
        if self._samples and not self._bursts:
            _log.warning("no burst found in %d samples; expected %s", self._samples, self._layout)
        return batches

    def summary(self) -> dict[str, Any]:
        counts = {"bursts": self._bursts, "missed": self._seq + 1 - self._bursts, "samples": self._samples}
        flaws = {
            "gaps": self._gaps,
            "bad_samples": self._synchroniser.bad_samples if self._synchroniser else 0,
            "lost_tags": self._tags.lost,
        }
        return counts | self._latest | {name: count for name, count in flaws.items() if count}

    def setting(self) -> str:
        return str(self._layout)

    def _batch(self, found: FoundBursts) -> Iterator[Batch]:
        kept = slice(None if self._count is None else self._count - self._bursts)
        starts = found.sample[kept].tolist()
        tags = self._tags.take(starts, self._layout.burst_length)
        if not starts:
            return
        blocks = np.rint(np.diff(found.sample[kept], prepend=self._last_start) / self._layout.block_length)
        seq = (self._seq + np.maximum(blocks, 1).astype(np.int64).cumsum()).tolist()
        metrics = {
            name: getattr(found, name)[kept].astype(float).tolist()
            for name in ("sample", "delay", "carrier_offset", "snr_db")
        }
        self._seq, self._last_start = seq[-1], starts[-1]
        self._bursts += len(seq)
        self._latest = {"carrier_offset": metrics["carrier_offset"][-1]}
        if self._bursts == self._count:
            self.end_graph()
        t_ns = None if self._t_ns is None else [self._t_ns] * len(seq)
        yield Batch("received", seq, found.received[kept], t_ns, tags, metrics)
