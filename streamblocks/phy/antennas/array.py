"""An antenna array as users describe it."""

from __future__ import annotations

import math
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from streamblocks._checks import finite_array, positive_number, whole_number
from streamblocks.errors import InputError
from streamblocks.phy.antennas.geometry import Geometry
from streamblocks.phy.antennas.lattice import Lattice
from streamblocks.phy.antennas.scattered import Scattered

MAX_ANTENNAS = 2**20  # far above any real array; a mistyped size is refused before it fills the memory
_MAX_POSITIONS = 2**16  # matching them to a lattice tries every shape
_LATTICE = re.compile(r"(2p|\d{1,9})(x(2p|\d{1,9}))*")
_ACROSS, _UP = np.array([0.0, 1, 0]), np.array([0.0, 0, 1])
_WEAKEST_GAIN = 1e-6  # of the strongest; gains are divided out, which would blow up the rounding

Spacing = float | Sequence[float] | None


@dataclass(frozen=True, eq=False, repr=False)
class AntennaArray:
    """The antennas at one end of a link. Make one with `parse` or `from_positions`.

    A plane wave from azimuth az and elevation el reaches the antenna at p with the phase 2 pi p . u, where
    u = (cos el cos az, cos el sin az, sin el). A lattice has its rows along z and its columns along y.

    name:  the spec, or the file that it came from
    gains: each antenna's complex gain (N,), which multiplies its channel; None for a calibrated array
    """

    name: str
    _geometry: Geometry | None = None  # None until `linear` or `unknown` is given a size
    _spacing: float = 0.5
    has_geometry: bool = True
    gains: np.ndarray | None = None

    @classmethod
    def parse(cls, spec: ArraySpec, spacing: Spacing = None) -> AntennaArray:
        """`linear` (or None), a lattice such as `16x16` or `8x4x2p`, a file of positions, or `unknown`.

        A lattice is named by the shape of its antenna axis in C order, with `2p` for the polarisations.
        `spacing` is in wavelengths, one number or one for each axis, and a half by default.
        """
        if not isinstance(spec, str | os.PathLike | AntennaArray | None):
            raise InputError(
                f"an array is an AntennaArray or a spec such as '8x4x2p', not {type(spec).__name__}"
            )
        word = "linear" if spec is None else spec.strip().lower() if isinstance(spec, str) else ""
        if word == "linear":
            return cls(word, _spacing=_spacings(spacing, 1, word)[0])
        if _LATTICE.fullmatch(word):
            return cls(word, _lattice(word, spacing))
        if spacing is not None:
            raise InputError(f"a spacing goes with `linear` or a lattice such as 8x4, not with {spec}")
        if word == "unknown":
            return cls(word, has_geometry=False)
        assert spec is not None
        return spec if isinstance(spec, AntennaArray) else cls._from_file(spec)

    @classmethod
    def from_positions(cls, positions: ArrayLike, gains: ArrayLike | None = None) -> AntennaArray:
        """Antennas at `positions` (N, 3), in wavelengths. Two at each site are its two polarisations."""
        given = finite_array("the positions", positions)
        if given.ndim != 2 or given.shape[1] != 3 or not given.size or given.imag.any():
            hint = "; transpose them" if given.ndim == 2 and len(given) == 3 != given.shape[1] else ""
            raise InputError(
                f"the positions must be real numbers (N, 3), not {given.dtype} {given.shape}{hint}"
            )
        whole_number("the number of antennas", len(given), high=_MAX_POSITIONS)
        points = np.array(given.real, float)
        return cls("positions", Lattice.matching(points) or Scattered(points)).with_gains(gains)

    @classmethod
    def _from_file(cls, path: str | os.PathLike[str]) -> AntennaArray:
        from streamblocks.formats.antenna_file import read_antennas  # slow to import

        if not os.path.lexists(path):
            raise InputError(
                f"the array {os.fspath(path)!r} is not `linear`, `unknown`, a lattice such as 16x16 or "
                "8x4x2p, or a file"
            )
        positions, gains = read_antennas(path)
        try:
            return replace(cls.from_positions(positions, gains), name=os.fspath(path))
        except InputError as error:
            raise InputError(f"{path}: {error}") from None

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the positions and the gains as .npz or .mat, which `parse` reads back."""
        from streamblocks.formats.antenna_file import write_antennas

        write_antennas(path, self.positions, self.gains)

    def sized(self, antennas: int, counted_in: str = "the pilots") -> AntennaArray:
        """This array, which must fit that many antennas. `linear` and `unknown` take any number."""
        if self._geometry is None:
            size = whole_number("antennas", antennas, high=MAX_ANTENNAS)
            return replace(self, _geometry=Lattice((size,), None, self._spacing * _ACROSS[np.newaxis]))
        if antennas != self.antennas:
            raise InputError(
                f"the array {self.name} has {self.antennas} antennas, but {counted_in} have {antennas}"
            )
        return self

    def with_gains(self, gains: ArrayLike | None) -> AntennaArray:
        """The same antennas with these complex gains, one for each; None for no gains."""
        if gains is None:
            return replace(self, gains=None)
        values = np.atleast_1d(finite_array("the gains", gains).squeeze()).astype(complex)
        if values.ndim != 1 or not values.size:
            raise InputError(f"the gains must be one number for each antenna, not {values.shape}")
        if (sizes := np.abs(values)).min() <= _WEAKEST_GAIN * sizes.max():
            raise InputError(
                f"the gain of antenna {sizes.argmin()} is zero, or nearly: leave that antenna out"
            )
        return replace(self.sized(len(values), "the gains"), gains=values)

    @property
    def antennas(self) -> int | None:
        """None while the array fits any number."""
        return self._geometry.antennas if self._geometry else None

    @property
    def positions(self) -> np.ndarray:
        """(N, 3) in wavelengths."""
        return self._known_geometry().positions

    @property
    def polarisations(self) -> int:
        return self._geometry.polarisations if self._geometry else 1

    def steering(self, azimuth: ArrayLike, elevation: ArrayLike = 0.0) -> np.ndarray:
        """The channel (..., N) of a plane wave from angles in radians: phase 0 at antenna 0, times the gains.

        A dual-polarised array gives (..., 2, N), a wave of each polarisation.
        """
        geometry = self._known_geometry()
        azimuth, elevation = np.broadcast_arrays(azimuth, elevation)
        level = np.cos(elevation)
        direction = np.stack([level * np.cos(azimuth), level * np.sin(azimuth), np.sin(elevation)], axis=-1)
        waves = geometry.waves(direction @ geometry.projection.T) * (1 if self.gains is None else self.gains)
        return waves[..., 0, :] if geometry.polarisations == 1 else waves

    def to_beams(self, channel: np.ndarray) -> np.ndarray:
        """H U on the last axis, after the gains are divided out. Single precision stays single."""
        if self.gains is not None:
            channel = channel / self.gains.astype(np.result_type(channel, np.complex64))
        return self._geometry_for(channel).forward(channel)

    def to_antennas(self, beams: np.ndarray) -> np.ndarray:
        """The inverse of `to_beams`."""
        channel = self._geometry_for(beams).backward(beams)
        return channel if self.gains is None else channel * self.gains.astype(channel.dtype)

    @property
    def geometry(self) -> Geometry:
        """Internal, and free to change. An unknown array has that of a line, for the sake of its basis."""
        if self._geometry is None:
            raise InputError(f"the array `{self.name}` has no size yet: call its `sized`")
        return self._geometry

    def _geometry_for(self, values: np.ndarray) -> Geometry:
        return self.sized(values.shape[-1], "the data").geometry

    def _known_geometry(self) -> Geometry:
        if not self.has_geometry:
            raise InputError("an `unknown` array has neither positions nor steering vectors")
        return self.geometry

    def __str__(self) -> str:
        return self.name

    def __repr__(self) -> str:
        size = f", {self.antennas} antennas" if self.antennas else ""
        return f"<AntennaArray: {self.name}{size}{', with gains' * (self.gains is not None)}>"


ArraySpec = AntennaArray | str | os.PathLike[str] | None


def _lattice(spec: str, spacing: Spacing) -> Lattice:
    words = spec.split("x")
    sizes = [int(word) for word in words if word != "2p"]
    if words.count("2p") > 1 or not 1 <= len(sizes) <= 2 or not all(sizes):
        raise InputError(
            f"the array {spec} must be one or two sizes above 0 and at most one 2p, as in 8x4x2p"
        )
    whole_number(
        f"the antennas of the array {spec}", math.prod(sizes) * (1 + ("2p" in words)), high=MAX_ANTENNAS
    )
    steps = [*(np.array([_UP, _ACROSS][-len(sizes) :]).T * _spacings(spacing, len(sizes), spec)).T]
    if len(sizes) == 2 and 1 in sizes:  # one row or one column is a line
        words.remove(next(word for word in words if word != "2p" and int(word) == 1))
        del steps[sizes.index(1)]
    shape = tuple(2 if word == "2p" else int(word) for word in words)
    return Lattice(shape, words.index("2p") if "2p" in words else None, np.array(steps))


def _spacings(spacing: Spacing, axes: int, spec: str) -> list[float]:
    given = np.atleast_1d(np.array(0.5 if spacing is None else spacing, object)).tolist()
    if len(given) not in (1, axes):
        wanted = "one number" if axes == 1 else "one number, or one for each of its two axes"
        raise InputError(f"the spacing of the array {spec} must be {wanted}, not {len(given)} numbers")
    return [positive_number("the spacing", value) for value in given] * (axes // len(given))
