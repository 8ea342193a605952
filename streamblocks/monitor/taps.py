"""Finds where a graph's channel estimates can be seen, and samples them there."""

from __future__ import annotations

from dataclasses import dataclass

from streamblocks.frame import Frame
from streamblocks.runtime.planning.plan import Edge
from streamblocks.runtime.supervision.supervisor import Supervisor

MAX_SAMPLE_BYTES = 2**21
"""A block whose input frames are larger together is not sampled again: the copies would slow it."""
MAX_WIDEBAND_SAMPLE_BYTES = 2**22
"""Enough for 64 antennas on the 3,276 subcarriers of NR, with their truth."""

_CHANNELS = ("channel", "beamspace_channel")


@dataclass(frozen=True)
class Tap:
    """The channels that the block `origin` made, as they arrive over `edge`."""

    origin: str
    edge: Edge
    truth: Edge | None


class Taps:
    """A port need not declare its kind, so every block is sampled once and only the tapped ones after."""

    def __init__(self, run: Supervisor) -> None:
        self._run = run
        self._watched: list[str] = []
        self._inputs: dict[str, list[Edge]] = {name: [] for name in run.plan.blocks}
        for edge in run.plan.edges:  # a block's edges come in the order of its ports
            self._inputs[edge.consumer].append(edge)

    def find(self) -> list[Tap]:
        """Every scored estimate, then every other estimate; failing both, the channels of the sources."""
        edges = [edge for edge in self._run.plan.edges if self._carries_channels(edge)]
        truths = {edge.consumer: edge for edge in edges if edge.input == "truth"}
        taps = [
            Tap(self._origin(edge), edge, truths[edge.consumer])
            for edge in edges
            if edge.input == "estimate" and edge.consumer in truths
        ]
        for edge in edges:
            if (origin := self._origin(edge)) not in (tap.origin for tap in taps):
                taps.append(Tap(origin, edge, None))
        return [tap for tap in taps if self.is_estimate(tap)] or taps

    def is_estimate(self, tap: Tap) -> bool:
        return bool(tap.truth or self._inputs[tap.origin])

    def follow(self, taps: list[Tap]) -> None:
        """Sample these from now on."""
        tapped = {tap.edge.consumer for tap in taps if not self.is_too_large(tap)}
        unseen = {name for name, edges in self._inputs.items() if edges and name not in self._run.samples}
        self._watch(sorted(tapped | unseen))

    def pause(self) -> None:
        self._watch([])

    def is_too_large(self, tap: Tap) -> bool:
        batches = self._run.samples.get(tap.edge.consumer, [])
        is_wideband = any(batch.data.ndim == 4 for batch in batches)
        limit = MAX_WIDEBAND_SAMPLE_BYTES if is_wideband else MAX_SAMPLE_BYTES
        return sum(batch.data.nbytes for batch in batches) > limit

    def frames(self, *edges: Edge | None) -> list[Frame | None]:
        """The latest sample of each edge. Those into one block have the same seq."""
        samples = self._run.samples  # replaced, never changed, so this is one moment's
        return [
            samples[edge.consumer][self._inputs[edge.consumer].index(edge)].frame(0)
            if edge and edge.consumer in samples
            else None
            for edge in edges
        ]

    def _watch(self, blocks: list[str]) -> None:
        # Workers that are still starting would miss the order.
        if blocks != self._watched and self._run.flowing.is_set():
            self._watched = blocks
            self._run.watch(blocks)

    def _carries_channels(self, edge: Edge) -> bool:
        (frame,) = self.frames(edge)
        if frame is None:
            return bool(edge.carries.kinds) and set(edge.carries.kinds) <= set(_CHANNELS)
        return frame.kind in _CHANNELS and frame.data.ndim > 0 and frame.data.size > 0

    def _origin(self, edge: Edge) -> str:
        """Upstream past the blocks that merely take channels and give channels."""
        while (inputs := self._inputs[edge.producer]) and self._carries_channels(inputs[0]):
            edge = inputs[0]
        return edge.producer
