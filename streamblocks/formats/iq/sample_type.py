"""How one sample is stored. Integers are scaled to [-1, 1) as sigmf-python scales them."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np


@dataclass(frozen=True)
class SampleType:
    """`component` is the type of I and of Q, or of a real sample. `packed` int32 is stored in 3 bytes.

    The highest `spare_bits` of an integer only repeat its sign.
    """

    component: np.dtype
    is_complex: bool = True
    packed: bool = False
    spare_bits: int = 0

    @property
    def bytes(self) -> int:
        return (3 if self.packed else self.component.itemsize) * (1 + self.is_complex)

    def __str__(self) -> str:
        return f"{'complex' if self.is_complex else 'real'} {'int24' if self.packed else self.component.name}"

    def paired(self, named: SampleType | None) -> SampleType:
        """Real values are I and Q in turn, if the user has `named` a format of such pairs."""
        is_pair = named is not None and named.component == self.component.newbyteorder("<")
        return replace(self, is_complex=True) if is_pair else self

    def decode(self, stored: np.ndarray, channels: int) -> np.ndarray:
        """complex64 (channels, samples) from bytes in which the channels take turns."""
        if self.packed:
            stored = np.pad(stored.reshape(-1, 3), [(0, 0), (1, 0)]).reshape(-1)
        with np.errstate(over="ignore", invalid="ignore"):
            values = stored.view(self.component).astype(np.float32, copy=False)
        if self.component.kind == "u":
            values -= self._full_scale
        if self.component.kind != "f":
            values /= self._full_scale
        samples = values.view(np.complex64) if self.is_complex else values.astype(np.complex64)
        return np.ascontiguousarray(samples.reshape(-1, channels).T)

    def encode(self, samples: np.ndarray) -> tuple[np.ndarray, int]:
        """The components of complex (channels, samples) in stored order, and how many were clipped."""
        precision = np.complex64 if self.component == np.float32 else np.complex128
        values = np.ascontiguousarray(samples.T, precision).reshape(-1).view(np.finfo(precision).dtype)
        if self.component.kind == "f":
            return values.astype(self.component, copy=False), 0
        limits = np.iinfo(self.component)
        levels = np.rint((values + (self.component.kind == "u")) * self._full_scale)
        kept = np.nan_to_num(levels.clip(limits.min, limits.max))
        return kept.astype(self.component), int(np.count_nonzero(kept != levels))

    @property
    def _full_scale(self) -> float:
        return 2.0 ** (8 * self.component.itemsize - 1 - self.spare_bits)
