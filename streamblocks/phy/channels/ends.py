"""The arrays at the two ends of a link, from a spec, a number of antennas or both."""

from functools import lru_cache

from streamblocks._checks import whole_number
from streamblocks.errors import InputError
from streamblocks.phy.antennas import AntennaArray, ArraySpec
from streamblocks.phy.antennas.array import Spacing


class DefaultCount(int):
    """A number of antennas that the caller did not give, so an array's own size overrules it."""


ANTENNAS: int = DefaultCount(256)  # the paper's setting
RX_ANTENNAS: int = DefaultCount(1)


def parse_ends(array: ArraySpec, rx_array: ArraySpec, spacing: Spacing) -> tuple[AntennaArray, AntennaArray]:
    """The spacing goes to the transmit array and to a receive array that is named, and must fit one."""
    ends, misfits = [], []
    for spec, steps in ((array, spacing), (rx_array, None if rx_array is None else spacing)):
        try:
            ends.append(AntennaArray.parse(spec, steps))
        except InputError as misfit:
            ends.append(AntennaArray.parse(spec))
            misfits.append(misfit)
    if len(misfits) == 1 + (rx_array is not None):
        raise misfits[0]
    return ends[0], ends[1]


def sized_array(spec: ArraySpec, count: int, name: str) -> AntennaArray:
    """The array with `count` antennas. `name` is the argument that holds the count."""
    array = _LINE if spec is None else AntennaArray.parse(spec)
    if array.antennas is None:
        return _sized(array, whole_number(name, count))
    if not isinstance(count, DefaultCount) and whole_number(name, count) != array.antennas:
        raise InputError(f"the array {array} has {array.antennas} antennas, but {name} is {count}")
    return array


def simulated_ends(
    array: ArraySpec, antennas: int, rx_array: ArraySpec, rx_antennas: int
) -> tuple[AntennaArray, AntennaArray]:
    """The transmit and the receive array of a model that needs their geometry."""
    ends = sized_array(array, antennas, "antennas"), sized_array(rx_array, rx_antennas, "rx_antennas")
    if not (ends[0].has_geometry and ends[1].has_geometry):
        raise InputError(
            "paths cannot be simulated on an `unknown` array: name its geometry, or give channels from a file"
        )
    return ends


def given_rx_antennas(rx_array: AntennaArray, count: int) -> int | None:
    """Nr, if the count or the array says it."""
    is_given = rx_array.antennas is not None or not isinstance(count, DefaultCount)
    return sized_array(rx_array, count, "rx_antennas").antennas if is_given else None


def is_default_line(array: AntennaArray) -> bool:
    """Whether this sized array is the one that no spec gives."""
    return array.name == "linear" and array.geometry.spacing == (0.5,) and array.gains is None


def describe_ends(array: AntennaArray, rx_array: AntennaArray) -> list[str]:
    """Words for each end that is not a plain half-wavelength line."""
    words = []
    for role, end in (("array", array), ("receive array", rx_array)):
        notes = []
        if end.has_geometry and (spacing := end.geometry.spacing) and set(spacing) != {0.5}:
            notes.append(f"spacing {' x '.join(f'{step:.4g}' for step in spacing)}")
        if end.gains is not None:
            notes.append("with gains")
        if notes or end.name != "linear":
            words.append(f"{role} {end}" + f" ({', '.join(notes)})" * bool(notes))
    return words


_LINE = AntennaArray.parse("linear")
_sized = lru_cache(maxsize=8)(AntennaArray.sized)  # laying out a line takes as long as drawing a channel
