"""Picks one array from a file that may hold several."""

from __future__ import annotations

import math
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from streamblocks.errors import FormatError, InputError
from streamblocks.formats.paths import PathLike
from streamblocks.formats.statements import Statement, state

CELL_ARRAY = "a cell array; make one array of it with vertcat or cat"
STRUCT_ARRAY = "an array of structs; make one array of a field with vertcat or cat"
OBJECT = "an object, such as a table; save its numbers as a plain array"

FORMAT_MARK = "streamblocks_format"
"""The variable that holds the version of a file in which we wrote other arrays beside H."""

_LISTED = 12


@dataclass(frozen=True)
class Stored:
    """An array, and what its file says of it. `column_major` is for the files of MATLAB and Octave."""

    array: np.ndarray
    variable: str | None = None
    column_major: bool = False
    remarks: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    def with_remark(self, text: str) -> Stored:
        return replace(self, remarks=(*self.remarks, text))

    def with_warning(self, text: str) -> Stored:
        return replace(self, warnings=(*self.warnings, text))

    def state(self, role: str, path: PathLike, axes: Iterable[str]) -> None:
        """Tell the running command what the array was taken as."""
        form = self.array.dtype.name, self.array.shape, tuple(axes)
        state(Statement(role, os.fspath(path), self.variable, *form, self.remarks, self.warnings))


@dataclass
class Listing:
    """A file's numeric arrays, and the type of each of its `containers`, whose numbers are not read."""

    shapes: dict[str, tuple[int, ...]] = field(default_factory=dict)
    containers: dict[str, str] = field(default_factory=dict)

    def numeric_matches(self, wanted: str, arrays: Mapping[str, object]) -> list[str]:
        """A container that matches better hides the arrays, so that `r` is not taken for a cell array `R`."""
        return [name for name in _matches(wanted, {**arrays, **self.containers}) if name in arrays]


@dataclass(frozen=True)
class Wanted:
    """The `name` that the user gave, else the `usual` names to try, and the `option` that names one."""

    name: str | None = None
    usual: tuple[str, ...] = ()
    option: str | None = "--variable"

    def choose(self, listing: Listing) -> str:
        """The name of one of the numeric arrays."""
        shapes = listing.shapes
        if self.name is not None:
            found = listing.numeric_matches(self.name, shapes)
            if not found:
                self._refuse_containers([self.name], listing)
            if len(found) != 1:
                problem = "several arrays match" if found else "there is no numeric array"
                raise InputError(f"{problem} {self.name!r}; {self._advice(shapes)}")
            return found[0]
        arrays = {name: shape for name, shape in shapes.items() if math.prod(shape) > 1} or shapes
        usual = {name for guess in self.usual for name in listing.numeric_matches(guess, arrays)}
        if not usual:
            self._refuse_containers(self.usual, listing)
        candidates = usual or ({"H"} if {FORMAT_MARK, "H"} <= shapes.keys() else arrays.keys())
        if len(candidates) > 1:
            raise InputError(f"it holds several arrays; {self._advice(arrays)}")
        return next(iter(candidates))

    def _refuse_containers(self, names: Iterable[str], listing: Listing) -> None:
        """What the user means is there, so nothing else may stand in for it."""
        meant = [found for name in names for found in _matches(name, listing.containers)]
        if not meant and not listing.shapes:
            meant = list(listing.containers)
        if meant:
            other = f" ({self.option} names another variable)" if listing.shapes and self.option else ""
            raise FormatError(f"{meant[0][:60]!r} is {listing.containers[meant[0]]}{other}")
        if not listing.shapes:
            raise FormatError("it holds no numeric array")

    def _advice(self, shapes: Mapping[str, tuple[int, ...]]) -> str:
        listed = ", ".join(f"{name[:60]!r} {shape}" for name, shape in list(shapes.items())[:_LISTED])
        listed += f" and {len(shapes) - _LISTED} more" if len(shapes) > _LISTED else ""
        if self.option is None:
            return f"give the name {self.usual[0]!r} to one of {listed}"
        return f"set {self.option} to one of {listed}"


def is_named(variable: str | None, names: Iterable[str]) -> bool:
    return variable is not None and any(_matches(name, {variable: None}) for name in names)


def _matches(wanted: str, names: Mapping[str, object]) -> list[str]:
    """The exact name, else those that differ in letter case, else those that end in it inside a group."""
    if wanted in names:
        return [wanted]
    folded = _folded(wanted)
    return [name for name in names if _folded(name) == folded] or [
        name for name in names if _folded(name).endswith(f".{folded}")
    ]


def _folded(name: str) -> str:
    """Octave keeps the fields of a struct in a group called value."""
    return name.strip().strip("/").replace("/", ".").casefold().replace(".value.", ".")
