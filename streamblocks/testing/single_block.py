"""One block, called directly: no process, thread or socket."""

from __future__ import annotations

import time
from collections.abc import Iterable, Iterator, Mapping
from itertools import islice

import numpy as np
import zmq

from streamblocks.block import Block, Emitted, Idle, Source, each_emitted
from streamblocks.errors import InputError
from streamblocks.frame import Batch, Frame
from streamblocks.port import require_fitting

_LONGEST_IDLE_SECONDS = 0.1


def run_block(
    block: Block, *inputs: Iterable[Frame], port: str | None = None, limit: int | None = None
) -> list[Frame]:
    """Start the block, feed it one sequence of frames for each input port, finish it and close it.

    Returns the frames of the output `port`, by default the first, and stops after `limit` of them.
    """
    if any(isinstance(frames, Frame) for frames in inputs):
        raise InputError("run_block takes a list of frames for each input, such as run_block(block, [frame])")
    if len(inputs) != len(block.inputs):
        raise InputError(f"{type(block).__name__} has {len(block.inputs)} inputs, but got {len(inputs)}")
    first = block.outputs[0].name if block.outputs else ""
    wanted = first if port is None else block.port(port).name
    block._flag(stopping=False)
    try:
        block.start()
        by_port = (each if isinstance(each, Mapping) else {first: each} for each in _emitted(block, inputs))
        given = (each[wanted] for each in by_port if wanted in each)
        frames = (frame for each in given for frame in (each if isinstance(each, Batch) else [each]))
        return [Batch.of(frame).frame(0) for frame in islice(frames, limit)]
    finally:
        block.close()


def _emitted(block: Block, inputs: tuple[Iterable[Frame], ...]) -> Iterator[Emitted]:
    if isinstance(block, Source):
        for item in block.generate():
            if isinstance(item, Idle):
                _wait(item)
            else:
                yield item
    for frames in zip(*inputs, strict=True):
        require_fitting(block.inputs, [(frame.kind, np.shape(frame.data)) for frame in frames], frames[0].seq)
        yield from each_emitted(block.process_batch(*map(Batch.of, frames)), block)
    yield from each_emitted(block.finish(), block)


def _wait(idle: Idle) -> None:
    seconds = _LONGEST_IDLE_SECONDS if idle.seconds is None else max(idle.seconds, 0)
    if idle.sockets:
        zmq.select(list(idle.sockets), [], [], seconds)
    else:
        time.sleep(seconds)
