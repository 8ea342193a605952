"""Short loops for a block that has a process to itself and gets its frames one at a time.

Such a process sleeps between frames and wakes with cold caches, where a line of Python costs ten times
as much as usual. These loops skip the queues and settle credit once for many frames. At anything out of
the ordinary they hand what they hold to the general path, and return.
"""

from __future__ import annotations

from collections.abc import Sized
from functools import partial
from time import monotonic, sleep, time_ns

import zmq

from streamblocks.frame import Batch
from streamblocks.runtime.execution.block_node import BlockNode
from streamblocks.runtime.execution.source_node import SourceNode
from streamblocks.runtime.transport.inlets import ReceivingLink
from streamblocks.runtime.transport.limits import NO_SLEEP_NS, POLL_SECONDS
from streamblocks.runtime.transport.outlets import SendingLink
from streamblocks.runtime.transport.packets import decode_plain, encode_plain, new_packer

_SEND_SECONDS = 100e-6
# A short backlog clears sooner frame by frame, in code that is warm, than as a batch in code that is not.
_BEHIND_NS, _BEHIND_PERIODS = 500_000, 8


class Express:
    """`chores` is what other threads have left to be done between frames."""

    def __init__(self, outputs: list[SendingLink], chores: Sized) -> None:
        self._outputs, self._chores = outputs, chores
        self._sends = [partial(zmq.backend.Socket.send, link.socket) for link in outputs]
        self._packer = new_packer()

    def relay(self, node: BlockNode, inputs: list[ReceivingLink]) -> None:
        """Wait for a frame on each input, call the block, and send its frame on."""
        room = min([link.frames_until_grant() for link in inputs] + [link.credit() for link in self._outputs])
        (receive, expected), *others = [
            (link.socket.recv, (kind, [1, *shape]))
            for link, (kind, shape) in zip(inputs, node.checked, strict=True)
        ]
        block, notes = node.block, node.recorder.calls
        process, chores, sends, packer = block.process_batch, self._chores, self._sends, self._packer
        held: list[bytes] = []
        taken: list[list[bytes]] = []
        sent: list[int] = []
        busy_ns, woken_ns, done_ns = 0, 0, time_ns()
        in_block = False
        try:
            for _ in range(room):
                held = [receive()]
                started_ns = time_ns()
                if started_ns - done_ns > NO_SLEEP_NS:
                    woken_ns = started_ns
                if started_ns - woken_ns > _BEHIND_NS or (batch := decode_plain(held[0], expected)) is None:
                    break
                batches, seq = [batch], batch.seq
                for receive_other, expected_other in others:
                    held.append(receive_other())
                    if (other := decode_plain(held[-1], expected_other)) is not None and other.seq == seq:
                        batches.append(other)
                    started_ns = time_ns()
                if chores or len(batches) < len(held):
                    break
                taken.append(held)
                held, node.last_inputs, in_block = [], batches, True
                output = process(*batches)
                done_ns = time_ns()
                if sends or output is not None:
                    if (message := encode_plain(packer, output, seq) if node.routes else None) is None:
                        self._settle(node, sent)
                        node.pass_on(output, started_ns)
                        break
                    for send in sends:
                        send(message)
                    sent.append(len(message))
                busy_ns += done_ns - started_ns
                node.mark = seq[0]
                notes.append((started_ns, done_ns, 1, batch.t_ns or ()))
                if block._ends_graph:
                    break
                done_ns, in_block = time_ns(), False
        except zmq.Again:
            if in_block:  # the block's own error, not our wait running out
                raise
        node.recorder.counts.busy_ns += busy_ns
        self._settle(node, sent)
        for link, messages in zip(inputs, zip(*taken, strict=True), strict=False):
            link.settle(len(messages), sum(map(len, messages)), starved=True)
        for link, message in zip(inputs, held, strict=False):
            link.accept(message)

    def pace(self, node: SourceNode) -> bool:
        """Sleep until each frame that a paced source holds is due, and send it. False if none was."""
        batch, due, period = node.next_paced()
        if batch is None or batch.t_ns or batch.tags or batch.metrics:
            return False
        block, notes = node.block, node.recorder.calls
        chores, sends, packer = self._chores, self._sends, self._packer
        room = min(link.credit() for link in self._outputs) // 2
        latest = -min(_BEHIND_PERIODS * period, POLL_SECONDS / 10)
        sent: list[int] = []
        for seq, row in zip(batch.seq, batch.data[:room, None], strict=False):
            frame = Batch(batch.kind, [seq], row)
            if not latest < (early := due + len(sent) * period - monotonic()) < POLL_SECONDS:
                break
            if early > 0:
                sleep(early)
            frame.t_ns = stamps = [time_ns()]
            if chores or block.stopping or (message := encode_plain(packer, frame, frame.seq)) is None:
                break
            for send in sends:
                send(message)
            sent.append(len(message))
            notes.append((stamps[0], stamps[0], 0, stamps))
        count = len(sent)
        if count == len(batch):
            # Lets the last frame leave before this core is busy making more.
            sleep(min(period / 4, _SEND_SECONDS))
        node.skip_paced(count, due + (count - 1) * period)
        self._settle(node, sent)
        return count > 0

    def _settle(self, node: BlockNode | SourceNode, sent: list[int]) -> None:
        node.recorder.fold_when_due()
        if sent:
            for link in self._outputs:
                link.spend(len(sent), sum(sent))
            sent.clear()
