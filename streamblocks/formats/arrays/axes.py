"""Works out what each axis of stored channels runs over. Every file and array of channels comes here."""

from dataclasses import dataclass
from typing import Literal

from streamblocks._checks import whole_number
from streamblocks.errors import InputError

ROLES = ("bursts", "rx", "antennas", "subcarriers")
"""In the order that the rest of the package uses. Several axes may count bursts."""

_OPTIONS = {"rx": "--rx-antennas", "antennas": "--antenna-axis", "subcarriers": "--subcarrier-axis"}


@dataclass(frozen=True, kw_only=True)
class Layout:
    """What is known of stored channels; None is not known. A band or its axis makes them wideband.

    order: of a flat set's axes. "any" is for other people's files. "usual" is (bursts, Nr, Nt), (bursts, Nt)
           or (Nt,), but for a named antenna axis. In a "sequence" all but the antennas count bursts
    power: the mean |H|^2 of an entry, to which one factor scales the whole set; None keeps its own scale
    """

    variable: str | None = None
    antennas: int | None = None
    antenna_axis: int | None = None
    rx_antennas: int | None = None
    band: int | None = None
    subcarrier_axis: int | None = None
    order: Literal["any", "usual", "sequence"] = "any"
    power: float | None = None

    @property
    def is_wideband(self) -> bool:
        return self.band is not None or self.subcarrier_axis is not None


def name_axes(name: str, shape: tuple[int, ...], layout: Layout) -> list[str]:
    """One of `ROLES` for each axis. One that is not named is found by its size, the last that fits first."""
    if not shape or 0 in shape:
        raise InputError(f"{name} holds no channels: its shape is {shape}")
    axes = _Axes(name, shape)
    axes.assign("subcarriers", layout.subcarrier_axis, layout.band)
    axes.assign("antennas", layout.antenna_axis, layout.antennas)
    if layout.is_wideband:
        _name_wideband(axes, layout)
    elif layout.order == "usual":
        _name_usual(axes, layout)
    else:
        _name_any(axes, layout)
    return axes.roles


def name_user_axes(name: str, shape: tuple[int, ...], layout: Layout, users: int) -> list[str]:
    """Channels of several users have one order, which is checked against all that is known."""
    order = "(bursts, users, Nr, Nt, band), or the same without band"
    if (
        len(shape) not in (4, 5)
        or 0 in shape
        or (layout.antenna_axis, layout.subcarrier_axis) != (None, None)
    ):
        raise InputError(f"the axes of {name} {shape} must be {order}, and no option moves them")
    known = {"Nr": layout.rx_antennas, "Nt": layout.antennas, "band": layout.band}
    for (role, wanted), size in zip(known.items(), (*shape[2:], "none"), strict=False):
        if wanted not in (None, size):
            raise InputError(f"{name} {shape} has {role} = {size}, not {wanted}: its axes must be {order}")
    if shape[1] < users:
        raise InputError(f"{name} {shape} has {shape[1]} users, not {users}: its axes must be {order}")
    return [ROLES[0], "users", *ROLES[1:]][: len(shape)]


class _Axes:
    """Each counts bursts until it is given another role."""

    def __init__(self, name: str, shape: tuple[int, ...]) -> None:
        self.name, self.what = name, f"{name} {shape}"
        self.shape, self.roles = shape, ["bursts"] * len(shape)

    def free(self, least_size: int = 1) -> list[int]:
        return [n for n, role in enumerate(self.roles) if role == "bursts" and self.shape[n] >= least_size]

    def assign(self, role: str, axis: int | None, size: int | None = None) -> None:
        if axis is None or role in self.roles:
            return
        count = len(self.shape)
        axis = whole_number(f"the axis of the {role} in {self.what}", axis, -count, count - 1) % count
        if self.roles[axis] != "bursts":
            raise InputError(f"axis {axis} of {self.what} cannot hold both {self.roles[axis]} and {role}")
        if size not in (None, self.shape[axis]):
            raise InputError(f"axis {axis} of {self.what} does not have {size} {role}")
        self.roles[axis] = role

    def find(self, role: str, size: int | None) -> None:
        """A single antenna needs no axis."""
        free = self.free()
        fitting = [axis for axis in free if size in (None, self.shape[axis])]
        if role in self.roles or (not fitting and size in (None, 1) and role != "subcarriers"):
            return
        wanted = f"{size or 'the'} {role.replace('rx', 'receive antennas')}"
        if not fitting:
            raise InputError(
                f"{self.what} has no axis left for {wanted}; check that, or set {_OPTIONS[role]}"
            )
        if len(fitting) > 1 and fitting[-1] != free[-1] and size != 1:
            raise InputError(f"several axes of {self.what} could hold {wanted}; set {_OPTIONS[role]}")
        self.assign(role, fitting[-1])

    def require_groups(self, axis: int, rx_antennas: int) -> None:
        if self.shape[axis] % rx_antennas:
            raise InputError(
                f"axis {axis} of {self.what} has {self.shape[axis]} receive antennas, "
                f"which do not split into groups of {rx_antennas}; set --rx-antennas or --antenna-axis"
            )


def _name_wideband(axes: _Axes, layout: Layout) -> None:
    """With no size known, the axes are (bursts, Nr, Nt, band), (bursts, Nt, band) or (Nt, band)."""
    axes.find("subcarriers", layout.band)
    rx_antennas, sizes = layout.rx_antennas, [axes.shape[axis] for axis in axes.free()]
    ends_in_receivers = rx_antennas != 1 and sizes.count(rx_antennas or 0) == 1 and sizes[-1] == rx_antennas
    is_uplink = layout.antennas is None and len(sizes) < 3 and ends_in_receivers  # with no axis for Nt = 1
    if not is_uplink:
        axes.find("antennas", layout.antennas)
    if rx_antennas not in (None, 1) or (rx_antennas is None and len(axes.shape) > 3):
        axes.find("rx", rx_antennas)


def _name_usual(axes: _Axes, layout: Layout) -> None:
    if len(axes.shape) > 3:
        raise InputError(
            f"{axes.name} must be (bursts, Nt) or (bursts, Nr, Nt), but the shape is {axes.shape}"
        )
    axes.assign("antennas", -1, layout.antennas)
    if len(free := axes.free()) > 1 and axes.shape[free[-1]] > 1:
        axes.assign("rx", free[-1])
        axes.require_groups(free[-1], layout.rx_antennas or 1)


def _name_any(axes: _Axes, layout: Layout) -> None:
    """The receive antennas are next to the transmit antennas, unless only another axis has their number."""
    if max(axes.shape) < 2:
        raise InputError(f"{axes.what} holds no channels")
    if layout.antennas is None:
        axes.assign("antennas", max(axes.free(2), default=None))
    axes.find("antennas", layout.antennas)
    if "antennas" not in axes.roles:
        raise InputError(f"{axes.what} has no axis of 1 antenna")
    if len(others := axes.free(2)) > 1 and layout.order != "sequence":
        neighbour = max((axis for axis in others if axis < axes.roles.index("antennas")), default=others[0])
        exact = [axis for axis in (neighbour, *others) if axes.shape[axis] == layout.rx_antennas]
        axes.assign("rx", exact[0] if exact else neighbour)
        axes.require_groups(axes.roles.index("rx"), layout.rx_antennas or 1)
