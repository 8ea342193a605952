"""An array's positions and gains, as variables of an array file."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from streamblocks.errors import FormatError, InputError
from streamblocks.formats.arrays.reading import read_array, read_stored
from streamblocks.formats.arrays.variables import Listing, Wanted
from streamblocks.formats.paths import PathLike, check_output, partial_path, writing

VERSION = 1


@dataclass(frozen=True)
class _Positions(Wanted):
    """Notes which variables the file has."""

    beside: dict[str, str] = field(default_factory=dict)

    def choose(self, listing: Listing) -> str:
        shapes = listing.shapes
        self.beside.update({name.strip("/").casefold(): name for name in shapes})
        if "positions" in self.beside:
            return self.beside["positions"]
        if len(shapes) > 1:
            raise FormatError("it holds several arrays, and none is called `positions`")
        return super().choose(listing)


def read_antennas(path: PathLike) -> tuple[np.ndarray, np.ndarray | None]:
    """The positions, and the gains if the file has any."""
    wanted = _Positions()
    positions = read_stored(path, wanted)
    if name := wanted.beside.get("format_version"):
        version = read_array(path, name).ravel().tolist()
        if version != [VERSION]:
            raise FormatError(
                f"{path}: its format version is {version[:2]}, and this release reads {VERSION}"
            )
    gains = read_array(path, wanted.beside["gains"]) if "gains" in wanted.beside else None
    remark = "in wavelengths" if gains is None else "in wavelengths, with the antennas' gains"
    positions.with_remark(remark).state("positions", path, ("antennas", "coordinates"))
    return positions.array, gains


def check_antennas_output(path: PathLike, inputs: Iterable[PathLike] = ()) -> Path:
    """Refuse now what could not be written later."""
    if Path(path).suffix.lower() not in (".npz", ".mat"):
        raise InputError(f"cannot write {path}: the name of an antenna file must end in .npz or .mat")
    return check_output(path, inputs)


def write_antennas(path: PathLike, positions: np.ndarray, gains: np.ndarray | None) -> None:
    """Whole or not at all."""
    target = check_antennas_output(path)
    variables: dict[str, Any] = {"format_version": VERSION, "positions": positions}
    if gains is not None:
        variables["gains"] = gains
    partial = partial_path(target, ".tmp")
    try:
        with writing(path), partial.open("xb") as file:
            if Path(path).suffix.lower() == ".npz":
                np.savez(file, **variables)
            else:
                import scipy.io

                scipy.io.savemat(file, variables)
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)
