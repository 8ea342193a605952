"""The unit of work. A block sees frames and nothing of sockets or processes."""

from __future__ import annotations

import dataclasses
import os
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from streamblocks._checks import finite_number, positive_number
from streamblocks.errors import BlockWarning, WiringError
from streamblocks.frame import Batch, Frame
from streamblocks.port import Port, fits

# What `process` may give back. A mapping names the output port; anything else goes to the first.
Emitted = Frame | Batch | Mapping[str, Frame | Batch]
Output = Emitted | Iterable[Emitted] | None


class PortRef(NamedTuple):
    """One port of one block, as `Flowgraph.connect` takes it."""

    block: Block
    name: str


def _undefined(self: Block, *frames: Frame) -> Output:
    raise NotImplementedError(f"{type(self).__name__} must define process or process_batch")


def _frame_by_frame(self: Block, *batches: Batch) -> Iterator[Emitted]:
    for frames in zip(*batches, strict=True):
        yield from each_emitted(self.process(*frames), self)


def _as_batch_of_one(process_batch: Callable[..., Output]) -> Callable[..., Output]:
    def process(self: Block, *frames: Frame) -> Output:
        output = process_batch(self, *map(Batch.of, frames))
        if isinstance(output, Batch):
            return output.frame(0) if len(output) == 1 else list(output)
        return output

    return process


def _is_own(method: object) -> bool:
    """Whether somebody wrote it, as opposed to one of the stand-ins above."""
    return method is not None and getattr(method, "__module__", None) != __name__


class Block:
    """Turns input frames into output frames.

    Override `process`, or `process_batch` to work on all waiting frames at once. Either gets one argument
    for each input port, in the order of `inputs`, and the arguments have the same `seq`.

    The constructor runs in the user's process: check arguments there, and open nothing. `start` runs in
    the block's own process.
    """

    inputs: tuple[Port, ...] = (Port("in"),)
    outputs: tuple[Port, ...] = (Port("out"),)

    stateless: bool = False
    """True when each output depends on its own input frame alone, so the block may run as replicas."""

    live: tuple[str, ...] = ()
    """Attributes that `Flowgraph.set` may assign between frames. Check values in a property setter."""

    headlines: tuple[str, ...] = ()
    """Keys of `summary` that also stand at the top of the report."""

    reads: tuple[str | os.PathLike[str], ...] = ()
    writes: tuple[str | os.PathLike[str], ...] = ()
    """The block's files. A graph is refused if one block would write over another's."""

    name: str | None = None
    """The name in reports and errors; by default the class's."""

    stopping: bool = False
    """Set when the graph is asked to stop. A block that waits for the outside world should give up then."""

    _ends_graph = False

    # Typed loosely so that a subclass can name one argument for each of its ports.
    process: Callable[..., Output] = _undefined
    process_batch: Callable[..., Output] = _frame_by_frame

    def __init_subclass__(cls, **options: Any) -> None:
        """The nearest of the two that a class or its bases define also stands in for the other."""
        super().__init_subclass__(**options)
        for own in map(vars, cls.__mro__):
            single, batched = (_is_own(own.get(name)) for name in ("process", "process_batch"))
            if single or batched:
                cls.process = own["process"] if single else _as_batch_of_one(own["process_batch"])
                cls.process_batch = own["process_batch"] if batched else _frame_by_frame
                return

    def start(self) -> None:
        """Open files and sockets, warm up and reset state. No frame flows until every block has started."""

    def finish(self) -> Output:
        """Called once after the last input frame. May return frames that were held back."""
        return None

    def close(self) -> None:
        """Release what `start` opened. Also called when the graph fails."""

    def summary(self) -> dict[str, Any]:
        """Plain values for the report; also read between frames, when an exception from it is ignored.

        A "dropped" entry counts frames that the block lost, and is added to the graph's total.
        """
        return {}

    def setting(self) -> str:
        """One line for the report on how the block is set up."""
        return ""

    def end_graph(self) -> None:
        """Call from `process` to end the sources. Frames that are already on their way still arrive."""
        self._flag(_ends_graph=True)

    def _flag(self, **flags: bool) -> None:
        """How the runtime sets its flags: past `__setattr__`, which a frozen dataclass forbids."""
        vars(self).update(flags)

    def _before_replicating(self) -> None:
        """Called in the user's process, when a graph is about to run this block as replicas."""

    def _pack_for_parent(self) -> Any:
        """Plain values to carry back after a run, to the next method of the user's own copy of the block."""

    def _unpack_from_process(self, results: Any) -> None:
        pass

    def resolve_outputs(self, inputs: Mapping[str, Port]) -> tuple[Port, ...]:
        """What the outputs give when these feed the inputs. Override where `outputs` cannot say it."""
        sizes: dict[str, int] = {}
        for port in self.inputs:
            fits(inputs[port.name], port, sizes)
        passed_on = inputs[self.inputs[0].name].kind if self.inputs else None
        return tuple(
            dataclasses.replace(
                port,
                kind=port.kind or passed_on,
                shape=port.shape
                and tuple(sizes.get(size) if isinstance(size, str) else size for size in port.shape),
            )
            for port in self.outputs
        )

    def port(self, name: str) -> PortRef:
        """Name one of this block's ports for `Flowgraph.connect`."""
        names = [port.name for port in (*self.inputs, *self.outputs)]
        if name not in names:
            raise WiringError(f"{type(self).__name__} has no port {name!r}; its ports are {', '.join(names)}")
        return PortRef(self, name)


@dataclass(frozen=True)
class Idle:
    """Yielded by a source that has nothing yet.

    The source is resumed when one of `sockets` (ZeroMQ sockets or file descriptors) is readable or
    `seconds` have passed, and possibly sooner.
    """

    sockets: tuple[Any, ...] = ()
    seconds: float | None = None


_SLOWEST_RATE = 1e-9  # frames per second; a longer period does not fit 64 bits of nanoseconds


class Source(Block):
    """A block with no input. Override `generate`; the stream ends when it returns."""

    inputs: tuple[Port, ...] = ()

    live: tuple[str, ...] = ("rate",)
    _rate: float | None = None

    @property
    def rate(self) -> float | None:
        """Frames per second that the runtime lets out; None for as fast as the graph takes them."""
        return self._rate

    @rate.setter
    def rate(self, value: float | None) -> None:
        if value is not None:
            value = finite_number("rate", positive_number("rate", value), _SLOWEST_RATE)
        self._rate = value

    def generate(self) -> Iterator[Emitted | Idle]:
        """Yield frames or batches with rising `seq`, and `Idle` instead of blocking."""
        raise NotImplementedError(f"{type(self).__name__} must define generate")


class Sink(Block):
    """A block with no output."""

    outputs: tuple[Port, ...] = ()


def each_emitted(output: Output, block: Block) -> Iterable[Emitted]:
    """Flatten whatever `process` or `finish` gave back."""
    if output is None:
        return ()
    if isinstance(output, Frame | Batch | Mapping):
        return (output,)
    if not isinstance(output, Iterator | list | tuple):
        raise TypeError(
            f"a block must give back a Frame, not {type(output).__name__}: use frame.replace(data=...)"
        )
    if (
        type(output) is tuple
        and len(output) == len(block.outputs) > 1
        and not isinstance(output[-1], Mapping)
    ):
        ports = [port.name for port in block.outputs]
        warnings.warn(
            f"{block.name or type(block).__name__} gave a tuple, all of which goes to output {ports[0]!r}. "
            f"Give a dict with the keys {', '.join(ports)} to use each output, or a list to mean this",
            BlockWarning,
            stacklevel=1,
        )
    return output
