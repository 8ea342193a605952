"""The --received option, and working out which way round its array and the pilots are stored."""

from argparse import ArgumentParser, Namespace

import numpy as np

from streamblocks.errors import InputError
from streamblocks.formats.arrays.variables import Stored
from streamblocks.options.band import is_wideband, load_band, load_subcarriers
from streamblocks.options.pilots import (
    antenna_axis_by_content,
    load_arrays,
    read_pilot_file,
    state_pilots,
)
from streamblocks.options.stored import ArrayFile, add_storage_options, read_array_file
from streamblocks.phy import Pilots

_AXES = {1: ("symbols",), 2: ("bursts", "symbols"), 3: ("bursts", "rx", "symbols")}
_CHECKED_AT_ONCE = 2**20
_TIME_STEP_TOLERANCE = 0.05

Order = tuple[str, ...]


def add_received_options(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("received pilots")
    group.add_argument(
        "--received",
        required=True,
        metavar="FILE",
        help="antenna-domain bursts R (bursts, Nr, L) or (bursts, L): .npy, .npz, .mat, HDF5 or CSV",
    )
    add_storage_options(group.add_argument, "received")
    group.add_argument(
        "--received-axes",
        metavar="ORDER",
        help="the order of R's axes, such as symbols,bursts or rx,symbols,bursts (default: as sizes show)",
    )


def load_pilots_and_received(args: Namespace) -> tuple[Pilots, np.ndarray]:
    """The pilots, and R as a view with its axes in the documented order."""
    pilot_file, file = read_pilot_file(args), read_array_file(args, "received")
    pilot_file.check_distinct("received", file.path, file.stored.variable, "--received-variable")
    matrix, received = pilot_file.stored.array, file.stored.array
    if received.ndim not in _AXES or not received.size:
        raise InputError(
            f"{args.received}: R must be (bursts, Nr, L) or (bursts, L), but the shape is {received.shape}"
            f"{file.parts_hint()}"
        )
    antenna_axis, order = _layout(args, pilot_file, file)
    _check_finite(args.received, received)
    array, rx_array = load_arrays(args)
    pilots = Pilots(
        matrix.mT if antenna_axis else matrix,
        array=array,
        subcarriers=load_subcarriers(args),
        band=load_band(args),
    )
    stored, usual = file.stored, _AXES[received.ndim]
    if received.dtype.kind != "c" and args.received_parts_axis is None:
        stored = _question_real_values(args, file, order, complex_pilots=bool(matrix.imag.any()))
    state_pilots(args, pilot_file, antenna_axis)
    if args.received_axes is None:
        if order != usual:
            file.note_transposed(", ".join(order))
        elif received.ndim > 1 and received.shape[0] == received.shape[-1] > 1:
            stored = stored.with_remark(f"if it is the reverse, add --received-axes {','.join(usual[::-1])}")
    is_one_burst = received.ndim == 2 and received.shape[order.index("bursts")] == rx_array.antennas
    axes = ["rx" if is_one_burst and name == "bursts" else name for name in order]
    stored.state("received bursts", file.path, axes)
    return pilots, received.transpose([order.index(name) for name in usual])


def _question_real_values(args: Namespace, file: ArrayFile, order: Order, complex_pilots: bool) -> Stored:
    """Baseband is complex, so a real R is often its two parts, which must not pass for bursts or antennas."""
    received = file.stored.array
    taken = f"{file.path} {received.shape} as ({', '.join(order)})"
    if args.received_axes is None and order == ("symbols", "bursts"):
        if file.parts_axes:
            raise InputError(f"{file.path} {received.shape} may be one burst or two{file.parts_hint()}")
        if received.shape[1] > 1 and _is_evenly_spaced(received[:, 0]):
            raise InputError(
                f"the first column of {file.path} {received.shape} looks like a time or an index: head the "
                "columns, as in time,re,im, or if each is a real burst, add --received-parts-axis none"
            )
    if file.parts_axes:
        return file.stored.with_warning(f"taking {taken}{file.parts_hint()}")
    if complex_pilots:
        return file.stored.with_warning(
            f"taking {taken}. It is real, though the pilots are complex; "
            "if no imaginary parts are missing, add --received-parts-axis none"
        )
    return file.stored


def _is_evenly_spaced(column: np.ndarray) -> bool:
    steps = np.diff(column.astype(float))
    return len(steps) > 2 and bool(np.ptp(steps) < _TIME_STEP_TOLERANCE * steps.mean())


def _layout(args: Namespace, pilot_file: ArrayFile, file: ArrayFile) -> tuple[int, Order]:
    """The antenna axis of the pilots and the order of R's axes, such that both have the same length L."""
    matrix, received = pilot_file.stored.array, file.stored.array
    usual = _AXES[received.ndim]
    orders = [usual, usual[::-1]] if args.received_axes is None else [_parsed(args.received_axes, usual)]
    known, sizes = args.pilots_antenna_axis, matrix.shape[-2:]
    fitting = [
        (axis, order)
        for axis in ((0, 1) if known is None else (known,))
        for order in dict.fromkeys(orders)
        if received.shape[order.index("symbols")] == sizes[1 - axis]
    ]
    shapes = f"the pilots are {matrix.shape} and the received data is {received.shape}"
    paired = received.dtype.kind != "c" and received.shape[-1] // 2 == sizes[1]
    pairs = ". If its columns are real and imaginary parts in turn, head each pair re,im" * paired
    if parts := next((each for each in (file, pilot_file) if each.parts_axes), None):
        pairs = parts.parts_hint()
    if not fitting:
        length = sizes[1 - (known or 0)]
        hint = "; give the order of its axes with --received-axes" if length in received.shape else ""
        raise InputError(f"{shapes}, but its last axis must have the pilot length {length}{hint}{pairs}")
    by_content = antenna_axis_by_content(matrix)
    if shown := [(axis, order) for axis, order in fitting if axis == by_content]:
        return shown[0]
    axis, order = fitting[0]
    if (axis, order) == (0, usual) or known is not None:
        return axis, order
    # Turning pilots round so that they outnumber the antennas would also fit channels given by mistake.
    if len({sizes[each] for each, _ in fitting}) > 1 or (
        axis == 1 and sizes[0] > sizes[1] and not is_wideband(args)
    ):
        raise InputError(
            f"{shapes}, which leaves the pilot length open: set --pilots-antenna-axis to 0 for pilots "
            f"(Nt, L) or 1 for (L, Nt){pairs}"
        )
    return axis, order


def _parsed(text: str, usual: Order) -> Order:
    order = tuple(text.lower().replace(",", " ").split())
    if sorted(order) != sorted(usual):
        raise InputError(
            f"--received-axes must be {','.join(usual)} in some order for this array, not {text!r}"
        )
    return order


def _check_finite(name: str, received: np.ndarray) -> None:
    step = max(1, _CHECKED_AT_ONCE * len(received) // received.size)
    for start in range(0, len(received), step):
        finite = np.isfinite(received[start : start + step])
        if not finite.all():
            first, *rest = np.argwhere(~finite)[0].tolist()
            raise InputError(f"{name} holds NaN or infinity, first at index {(start + first, *rest)}")
