"""What the files of pilots and of received bursts share: the options that say how an array is stored."""

from argparse import Action, ArgumentTypeError, Namespace
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from streamblocks._checks import whole_number
from streamblocks._text import note
from streamblocks.errors import InputError
from streamblocks.formats.arrays.channels import CHANNEL_NAMES, PILOT_NAMES
from streamblocks.formats.arrays.limits import check_fits_memory
from streamblocks.formats.arrays.parts import joined, possible_parts_axes
from streamblocks.formats.arrays.reading import read_stored
from streamblocks.formats.arrays.variables import Stored, Wanted, is_named
from streamblocks.formats.paths import reading, same_file

_USUAL_NAMES = {
    "pilots": PILOT_NAMES,
    "received": ("R", "received", "Y"),
    "channels": CHANNEL_NAMES,
    "grid": ("grid",),
}


def add_storage_options(add: Callable[..., Action], role: str) -> None:
    add(f"--{role}-variable", metavar="NAME", help="the array to take, if the file has several")
    add(
        f"--{role}-parts-axis",
        type=_axis_or_none,
        metavar="AXIS",
        help="the axis, from 0, that holds real and imaginary parts; none if the values are real",
    )
    add(f"--{role}-conjugate", action="store_true", help="conjugate the values, as to undo MATLAB's '")


@dataclass(frozen=True)
class ArrayFile:
    """The file of --pilots or --received. `stored` has its parts joined and is conjugated, if asked."""

    role: str
    path: str
    stored: Stored
    parts_axes: list[int]
    """Those that may hold real and imaginary parts, where no option has settled that."""
    conjugated: bool

    def parts_hint(self) -> str:
        """To end a message with."""
        if not self.parts_axes:
            return ""
        axis = self.parts_axes[-1]
        return (
            f". {self.path} is real: if its axis {axis} holds real and imaginary parts (re, im), add "
            f"--{self.role}-parts-axis {axis}; if not, --{self.role}-parts-axis none"
        )

    def note_transposed(self, axes: str) -> None:
        array = self.stored.array
        text = f"taking {self.path} {array.shape} as transposed: ({axes})"
        if array.dtype.kind == "c" and not self.conjugated:
            letter = _USUAL_NAMES[self.role][0]
            text += (
                f". MATLAB's {letter}' also conjugates, and {letter}.' does not; "
                f"if it was saved as {letter}', add --{self.role}-conjugate"
            )
        note(text)

    def check_distinct(self, role: str, path: str, variable: str | None, option: str) -> None:
        """Refuse this array if it is also taken in another role."""
        if same_file(self.path, path) and variable == self.stored.variable:
            what = f"{variable!r} of {path}" if variable else path
            advice = f"name another file, or set {option}" if variable else "name another file"
            raise InputError(f"{what} cannot be both --{self.role} and --{role}; {advice}")


def read_array_file(args: Namespace, role: str) -> ArrayFile:
    path, parts_axis = getattr(args, role), getattr(args, f"{role}_parts_axis", None)
    conjugate = getattr(args, f"{role}_conjugate", False)
    wanted = Wanted(getattr(args, f"{role}_variable"), _USUAL_NAMES[role], f"--{role}-variable")
    stored = read_stored(path, wanted)
    with reading(path):
        if parts_axis not in (None, "none"):
            stored = _with_parts_joined(stored, parts_axis, f"--{role}-parts-axis")
        if conjugate:
            check_fits_memory(stored.array.shape, stored.array.itemsize)
            stored = replace(stored, array=stored.array.conj()).with_remark("conjugated")
    # A file's only array is taken whatever its name, which may show that the wrong file was given.
    for other, names in _USUAL_NAMES.items():
        if other != role and wanted.name is None and is_named(stored.variable, names):
            stored = stored.with_warning(
                f"taking {stored.variable!r} of {path} for --{role}, though it is named like --{other}; "
                f"--{role}-variable confirms it"
            )
    parts_axes = possible_parts_axes(stored.array) if parts_axis is None else []
    return ArrayFile(role, path, stored, parts_axes, conjugate)


def _with_parts_joined(stored: Stored, given: int, option: str) -> Stored:
    array = stored.array
    axis = whole_number(f"{option} for {array.shape}", given, -array.ndim, array.ndim - 1) % array.ndim
    if axis not in possible_parts_axes(array):
        raise InputError(
            f"{option} needs real values and an axis of size 2, but that is axis {axis} of "
            f"{array.dtype} {array.shape}"
        )
    remark = f"axis {axis} of the stored {array.dtype} {array.shape} held real and imaginary parts"
    return replace(stored, array=joined(*np.moveaxis(array, axis, 0))).with_remark(remark)


def _axis_or_none(word: str) -> int | str:
    try:
        return word.lower() if word.lower() == "none" else int(word)
    except ValueError:
        raise ArgumentTypeError(f"{word!r} is neither an axis nor none") from None
