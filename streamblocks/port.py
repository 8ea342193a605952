"""What a block's port takes or gives."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from streamblocks.errors import InputError

Shape = tuple[int | str | None, ...]
_MISSING = -1  # the size of an axis that is left out


@dataclass(frozen=True)
class Port:
    """A named input or output.

    kind:     a frame kind, or a tuple of kinds. None on an input takes any kind; None on an output
              passes on the kind of the block's first input
    shape:    one entry an axis: a size, None for any size, or a name such as "Nr" that stands for the
              same size on all of the block's ports. An input's last axis may be missing if its name ends
              in "?". None leaves the whole shape open
    optional: an output that may stay unconnected
    facts:    what holds for all of an output's frames, such as its "array". Wiring adds the facts of the
              block's first input that the output does not set itself
    """

    name: str
    kind: str | tuple[str, ...] | None = None
    shape: Shape | None = None
    optional: bool = False
    facts: Mapping[str, Any] = field(default_factory=dict, compare=False, repr=False)

    @property
    def kinds(self) -> tuple[str, ...]:
        """The kinds allowed; empty when any is."""
        return (self.kind,) if isinstance(self.kind, str) else self.kind or ()

    @property
    def is_per_burst(self) -> bool:
        """False for frames that are cut anywhere from a stream, and for the one that sums up a run."""
        return self.kind not in ("iq", "summary")

    def __str__(self) -> str:
        kind = " or ".join(self.kinds) or "any kind"
        if self.shape is None:
            return kind
        axes = ["any" if size is None else str(size).removesuffix("?") for size in self.shape]
        without = f"({', '.join(axes[:-1])}) or " * _may_be_shorter(self.shape)
        return f"{kind} {without}({', '.join(axes)})"


def _may_be_shorter(shape: Shape) -> bool:
    return bool(shape) and str(shape[-1]).endswith("?")


def fits(given: Port, wanted: Port, sizes: dict[str, int]) -> bool:
    """Whether `given` can feed `wanted`. Named sizes that this settles are added to `sizes`."""
    if given.kinds and wanted.kinds and not set(given.kinds) & set(wanted.kinds):
        return False
    if given.shape is None or wanted.shape is None:
        return True
    shape = given.shape
    if len(shape) == len(wanted.shape) - 1 and _may_be_shorter(wanted.shape):
        shape = (*shape, _MISSING)
    if len(shape) != len(wanted.shape):
        return False
    for have, want in zip(shape, wanted.shape, strict=True):
        if not isinstance(have, int) or want is None:
            continue
        if have != (sizes.setdefault(want, have) if isinstance(want, str) else want):
            return False
    return True


def with_sizes(port: Port, sizes: dict[str, int]) -> Port:
    """The port with the named sizes that are known filled in."""
    shape = port.shape and tuple(
        sizes.get(size, size) if isinstance(size, str) else size for size in port.shape
    )
    return Port(port.name, port.kind, shape and tuple(size for size in shape if size != _MISSING))


def require_fitting(ports: Sequence[Port], frames: Sequence[tuple[str, Shape]], seq: int) -> None:
    """Refuse frames, each given as its kind and shape, that do not fit a block's inputs together."""
    sizes: dict[str, int] = {}
    for port, (kind, shape) in zip(ports, frames, strict=True):
        if not fits(given := Port(port.name, kind, shape), port, sizes):
            raise InputError(
                f"port {port.name!r} takes {with_sizes(port, sizes)}, but frame {seq} is {given}"
            )
