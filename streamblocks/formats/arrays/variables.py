"""Picks one array from a file that may hold several."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from streamblocks.errors import FormatError, InputError

_LISTED = 12


@dataclass(frozen=True)
class Wanted:
    """The `name` that the user gave, else the `usual` names to try, and the `option` that names one."""

    name: str | None = None
    usual: tuple[str, ...] = ()
    option: str = "--variable"

    def choose(self, shapes: Mapping[str, tuple[int, ...]]) -> str:
        """One of the names in `shapes`, which lists the file's numeric arrays."""
        if not shapes:
            raise FormatError("it holds no numeric array")
        if self.name is not None:
            found = _matches(self.name, shapes)
            if len(found) != 1:
                problem = "several arrays match" if found else "there is no numeric array"
                raise InputError(f"{problem} {self.name!r}; set {self.option} to one of {_listing(shapes)}")
            return found[0]
        arrays = {name: shape for name, shape in shapes.items() if math.prod(shape) > 1} or shapes
        usual = {name for guess in self.usual for name in _matches(guess, arrays)}
        candidates = usual or arrays.keys()
        if len(candidates) > 1:
            raise InputError(f"it holds several arrays; set {self.option} to one of {_listing(arrays)}")
        return next(iter(candidates))


def _matches(wanted: str, names: Mapping[str, object]) -> list[str]:
    """The exact name, else those that differ in letter case, else those that end in it inside a group."""
    if wanted in names:
        return [wanted]
    folded = _folded(wanted)
    return [name for name in names if _folded(name) == folded] or [
        name for name in names if _folded(name).endswith(f".{folded}")
    ]


def _folded(name: str) -> str:
    return name.strip().strip("/").replace("/", ".").casefold()


def _listing(shapes: Mapping[str, tuple[int, ...]]) -> str:
    listed = ", ".join(f"{name[:60]!r} {shape}" for name, shape in list(shapes.items())[:_LISTED])
    return listed + (f" and {len(shapes) - _LISTED} more" if len(shapes) > _LISTED else "")
