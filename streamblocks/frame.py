"""The data that flows along an edge: one frame, or a batch of frames that were waiting together."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain
from typing import Any

import numpy as np


@dataclass(frozen=True, slots=True, eq=False)
class Frame:
    """One coherence block's array.

    kind:    what the array means, such as "channel", "received" or "iq"
    seq:     index of the coherence block, from 0; joins match on it
    t_ns:    when the source emitted it, in nanoseconds since the Unix epoch; the runtime fills it in
    tags:    the user's own plain values, carried through untouched
    metrics: numbers that blocks measured for this frame, such as "noise_var"
    """

    kind: str
    seq: int
    data: np.ndarray
    t_ns: int | None = None
    tags: dict[str, Any] = field(default_factory=dict)
    metrics: dict[str, float] = field(default_factory=dict)

    def replace(self, **changes: Any) -> Frame:
        """A frame with the given fields changed and all others kept."""
        return dataclasses.replace(self, **changes)


@dataclass(slots=True, eq=False)
class Batch:
    """Frames of one kind, shape and dtype, stacked: `data[i]` belongs to `seq[i]`.

    `t_ns`, `tags` and each column of `metrics` have one entry a frame. `t_ns` and `tags` may be None
    when no frame has any.
    """

    kind: str
    seq: list[int]
    data: np.ndarray
    t_ns: Sequence[int | None] | None = None
    tags: list[dict[str, Any]] | None = None
    metrics: dict[str, list[float]] = field(default_factory=dict)

    @classmethod
    def of(cls, frame: Frame) -> Batch:
        """A batch that holds a copy of one frame's data."""
        return cls(
            frame.kind,
            [int(frame.seq)],
            np.array(frame.data, order="C")[np.newaxis],
            None if frame.t_ns is None else [int(frame.t_ns)],
            [copied(frame.tags)] if frame.tags else None,
            {name: [float(value)] for name, value in frame.metrics.items()},
        )

    def replace(
        self,
        *,
        data: np.ndarray | None = None,
        kind: str | None = None,
        metrics: dict[str, list[float]] | None = None,
    ) -> Batch:
        """The same frames with other data, another kind or other metrics."""
        return Batch(
            kind or self.kind,
            self.seq,
            self.data if data is None else data,
            self.t_ns,
            self.tags,
            self.metrics if metrics is None else metrics,
        )

    def __len__(self) -> int:
        return len(self.seq)

    def __iter__(self) -> Iterator[Frame]:
        return map(self.frame, range(len(self.seq)))

    def __getitem__(self, rows: slice) -> Batch:
        return Batch(
            self.kind,
            self.seq[rows],
            self.data[rows],
            self.t_ns and self.t_ns[rows],
            self.tags and self.tags[rows],
            {name: column[rows] for name, column in self.metrics.items()} if self.metrics else {},
        )

    def frame(self, index: int) -> Frame:
        """One of the frames; its data is a view of the batch's."""
        return Frame(
            self.kind,
            self.seq[index],
            self.data[index, ...],
            self.t_ns[index] if self.t_ns else None,
            self.tags[index] if self.tags else {},
            {name: column[index] for name, column in self.metrics.items()},
        )


def copied(value: Any) -> Any:
    """Tags with no list, map or array in common with these. Far quicker than a general deep copy."""
    if isinstance(value, dict):
        return {key: copied(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return list(map(copied, value))
    return value.copy() if isinstance(value, np.ndarray) else value


def can_stack(first: Batch, second: Batch) -> bool:
    return (
        first.kind == second.kind
        and first.data.shape[1:] == second.data.shape[1:]
        and first.data.dtype == second.data.dtype
        and first.metrics.keys() == second.metrics.keys()
    )


def stack(batches: Sequence[Batch]) -> Batch:
    """One batch from several for which `can_stack` holds."""
    first = batches[0]
    if len(batches) == 1:
        return first
    stacked = Batch(
        first.kind,
        list(chain.from_iterable(batch.seq for batch in batches)),
        np.concatenate([batch.data for batch in batches], dtype=first.data.dtype),
    )
    if any(batch.t_ns for batch in batches):
        stacked.t_ns = list(chain.from_iterable(batch.t_ns or [None] * len(batch) for batch in batches))
    if any(batch.tags for batch in batches):
        stacked.tags = [tags for batch in batches for tags in batch.tags or [{} for _ in batch.seq]]
    for name in first.metrics:
        stacked.metrics[name] = list(chain.from_iterable(batch.metrics[name] for batch in batches))
    return stacked


def stack_runs(batches: Sequence[Batch]) -> list[Batch]:
    """The same frames in the same order, in as few batches as their shapes allow."""
    runs: list[list[Batch]] = []
    for batch in batches:
        if runs and can_stack(runs[-1][0], batch):
            runs[-1].append(batch)
        else:
            runs.append([batch])
    return [stack(run) for run in runs]
