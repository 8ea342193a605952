"""The plot of a stream of estimates: their beams or band, their Doppler spectrum and their errors."""

from __future__ import annotations

import os
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from streamblocks._checks import finite_array, numeric_array, whole_number
from streamblocks.errors import InputError
from streamblocks.estimators import BurstEstimates
from streamblocks.experiments import band_rows, beam_rows
from streamblocks.experiments.alignment import LOWEST_ERROR, Alignment, align, matching_rows
from streamblocks.experiments.drawing import check_figure_path, literal, saved_figure
from streamblocks.experiments.levels import LINES, draw_lines
from streamblocks.experiments.waterfall import measure_beams, run_length
from streamblocks.formats.arrays.axes import Layout
from streamblocks.formats.arrays.channels import CHANNEL_NAMES, arrange
from streamblocks.formats.arrays.details import read_details, saved_arrays
from streamblocks.formats.arrays.reading import read_stored
from streamblocks.formats.arrays.variables import FORMAT_MARK, Wanted
from streamblocks.formats.paths import PathLike, check_output
from streamblocks.phy import AntennaArray, doppler_spectrum
from streamblocks.phy.angle_delay import BandAxes, even_axis, shows_directions
from streamblocks.phy.antennas import ArraySpec
from streamblocks.phy.channels.ends import parse_ends

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.gridspec import GridSpec

_ERROR_HEIGHT = 1.5  # heights of rows are in inches
_DOPPLER_HEIGHT = 1.8
_TITLE_HEIGHT = 1.5
_FEWEST_FOR_DOPPLER = 8


def plot_estimates(
    estimates: ArrayLike | BurstEstimates | PathLike,
    path: PathLike | None = None,
    *,
    truth: ArrayLike | PathLike | None = None,
    array: ArraySpec = None,
    burst: int = -1,
    variable: str | None = None,
    truth_variable: str | None = None,
    antenna_axis: int | None = None,
    subcarrier_axis: int | None = None,
    rx_array: ArraySpec = None,
    frequency_hz: ArrayLike | None = None,
    time_s: ArrayLike | None = None,
) -> Figure:
    """Draw the transmit beams of one burst and a waterfall over all. Gives the Matplotlib figure.

    estimates:    antenna-domain channels (bursts, Nr, Nt), (bursts, Nt) or (Nt,): an array, a file, or the
                  result of `streamblocks.estimate`
    path:         a .png, .pdf or .svg file to save the figure in
    truth:        the true channels of the same bursts, which adds the error. If most of that is a link's
                  gain, phase or delay, the estimates are drawn without it, and the title says so
    array:        the transmit array, whose beams are drawn; linear by default
    burst:        the one that is drawn by itself; the last by default
    antenna_axis: the axis of Nt in both, if it is not the last
    frequency_hz: of each subcarrier, which puts frequencies in MHz and delays in microseconds
    time_s:       of each burst, which adds the Doppler spectrum

    A file's own axes are the defaults, as are a data set's truth and arrays.
    `variable` and `truth_variable` name the arrays in files that have several.

    Channels (bursts, Nr, Nt, band), and any with a `subcarrier_axis`, are wideband. They are drawn by
    frequency and by delay, and on an array by angle and delay. The angles are those of the larger array.
    """
    files = [each for each in (estimates, truth, array, rx_array) if isinstance(each, str | os.PathLike)]
    if path is not None:
        check_figure_path(path)
        check_output(path, files)
    estimated = _channels("the estimates", estimates, variable, "--variable", antenna_axis, subcarrier_axis)
    details = _details(estimates)
    if "settings" in details and FORMAT_MARK in details and variable is None:
        truth = estimates if truth is None else truth  # type: ignore[assignment]
        if array is None and rx_array is None:
            saved = saved_arrays(details)
            spacing = saved["spacing"] and [number for word in saved["spacing"] for number in word]
            array, receiving = parse_ends(saved["array"], saved["rx_array"], spacing)
            rx_array = receiving if estimated.ndim == 4 else None
    times = _axis("time_s", time_s, details, len(estimated))
    true, note = None, ""
    if truth is not None:
        of_truth = _details(truth)
        if "settings" in of_truth and FORMAT_MARK in of_truth:
            truth_variable = truth_variable or "H_true"
        true = _channels(
            "the true channels", truth, truth_variable, "--truth-variable", antenna_axis, subcarrier_axis
        )
        if len(details.get("seq", ())) == len(estimated) and estimated.shape[1:] == true.shape[1:]:
            seq = details["seq"] + details.get("horizon", 0)
            rows, true_rows, note = matching_rows(estimated, seq, true, of_truth.get("seq"))
            estimated, true, times = estimated[rows], true[true_rows], None if times is None else times[rows]
        estimated, true = _paired(estimated, true)
        true = _with_band(true)
    estimated = _with_band(estimated)
    count, rx_antennas, antennas, band = estimated.shape
    sized = AntennaArray.parse(array).sized(antennas, f"the estimates {estimated.shape[: 3 + (band > 1)]}")
    receivers = AntennaArray.parse(rx_array).sized(rx_antennas, f"the estimates {estimated.shape}")
    burst = whole_number("burst", burst, -count, count - 1) % count
    scored = None if true is None else align(estimated, true)
    alignment = scored[1] if scored else None

    # One subcarrier has no delays to show, which leaves room for the beams of all bursts.
    draw: Callable[[Figure, GridSpec], None]
    if band > 1:
        units = BandAxes.of(band, _axis("frequency_hz", frequency_hz, details, band))
        over_time = even_axis("Burst", np.arange(count))
        if (
            times is not None
            and abs(times - np.linspace(times[0], times[-1], count)).max() < np.ptp(times) / 50
        ):
            over_time = even_axis("Time (s)", times)  # only where the rows are about evenly spaced
        draw = partial(
            band_rows.draw_band,
            bursts=partial(_bursts, estimated, true, alignment),
            count=count,
            burst=burst,
            arrays=(sized, receivers),
            units=units,
            over_time=over_time,
        )
        heights, drawn = [*band_rows.HEIGHTS], receivers if rx_antennas > antennas else sized
    elif rx_array is not None:
        raise InputError("the receive array is drawn only for wideband channels; name their subcarrier axis")
    else:
        powers = measure_beams(estimated, true, sized, burst, alignment)
        draw = partial(beam_rows.draw_beams, powers=powers, array=sized, burst=burst, count=count)
        heights, drawn = [*beam_rows.HEIGHTS], sized

    title = _title(
        estimates, estimated.shape, drawn if band == 1 or shows_directions(sized, receivers) else None
    )
    title += _origin(details) + note
    if count < _FEWEST_FOR_DOPPLER or len(np.unique(details.get("ssb_index", 0))) > 1:
        times = None  # each beam of SS/PBCH blocks has a channel of its own
    doppler_row = len(heights)
    heights += [] if times is None else [_DOPPLER_HEIGHT]
    has_beams = band > 1 and len(details.get("ssb_index", ())) == count
    beams_row = len(heights)
    heights += [band_rows.HEIGHTS[0]] * has_beams
    heights += [_ERROR_HEIGHT] if scored else []
    width, columns = (10, 3) if scored else (7, 1)
    with saved_figure([] if path is None else [path], width, sum(heights) + _TITLE_HEIGHT) as figure:
        figure.suptitle(f"{title}\n{_score(*scored)}" if scored else title)
        draw(figure, grid := figure.add_gridspec(len(heights), columns, height_ratios=heights))
        if times is not None:
            shifts, power = doppler_spectrum(estimated, times)
            axes = figure.add_subplot(grid[doppler_row, :], title="Doppler spectrum")
            draw_lines(axes, shifts, {"estimate": power}, "Doppler shift (Hz)")
        if has_beams:
            band_rows.draw_ssb_beams(figure, grid[beams_row, :], estimated, details["ssb_index"], units)
        if scored:
            _draw_errors(figure.add_subplot(grid[-1, :]), *scored)
    return figure


def _details(source: Any) -> dict[str, Any]:
    return read_details(source) if isinstance(source, str | os.PathLike) else {}


def _axis(name: str, given: ArrayLike | None, details: dict[str, Any], size: int) -> np.ndarray | None:
    """A file's own is passed over if it is that of another array in the file."""
    if given is None:
        return details[name] if len(details.get(name, ())) == size else None
    if (values := finite_array(name, given).ravel()).size != size:
        raise InputError(f"{name} has {values.size} values, but the estimates need {size}")
    return values


def _bursts(
    estimated: np.ndarray, true: np.ndarray | None, alignment: Alignment | None, rows: slice
) -> dict[str, np.ndarray]:
    estimate = finite_array("the estimates", estimated[rows]).astype(complex)
    if true is None or alignment is None:
        return {"estimate": estimate}
    estimate = alignment.apply(estimate, rows.start)
    return {"estimate": estimate, "truth": true[rows].astype(complex), "error": estimate - true[rows]}


def _origin(details: dict[str, Any]) -> str:
    facts = [f"cell {details['cell']:g}"] if "cell" in details else []
    facts += (
        [f"tuned to {details['centre_frequency_hz'] / 1e6:.10g} MHz"]
        if "centre_frequency_hz" in details
        else []
    )
    facts += [f"estimated by {literal(details['method'])}"] if "method" in details else []
    return f"\n{', '.join(facts)}" if facts else ""


def _title(source: Any, shape: tuple[int, ...], array: AntennaArray | None) -> str:
    count, rx_antennas, antennas, band = shape
    facts = [literal(os.path.basename(source))] if isinstance(source, str | os.PathLike) else []
    facts += [f"{count:,} burst{'s' * (count > 1)}", f"$N_r$ = {rx_antennas}", f"$N_t$ = {antennas}"]
    facts += [f"{band:,} subcarriers"] * (band > 1)
    return ", ".join(facts + ([f"array {literal(os.path.basename(array.name))}"] if array else []))


def _score(errors: np.ndarray, alignment: Alignment) -> str:
    plain, aligned = (f"NMSE {_error_db(each.mean()):.1f} dB" for each in (errors, alignment.errors))
    return f"{aligned} up to {alignment.allowance}; as estimated, {plain}" if alignment.allowance else plain


def _channels(
    name: str,
    given: Any,
    variable: str | None,
    option: str,
    antenna_axis: int | None,
    subcarrier_axis: int | None,
) -> np.ndarray:
    def arranged(what: str, array: np.ndarray) -> tuple[np.ndarray, list[str]]:
        band_axis = subcarrier_axis
        if band_axis is None and array.ndim == 4:
            band_axis = 2 if antenna_axis in (3, -1) else 3
        return arrange(
            what, array, Layout(antenna_axis=antenna_axis, subcarrier_axis=band_axis, order="usual")
        )

    if isinstance(given, str | os.PathLike):
        stored = read_stored(given, Wanted(variable, CHANNEL_NAMES, option))
        channels, roles = arranged(os.fspath(given), stored.array)
        stored.state(name, given, roles)
        return channels
    if variable is not None:
        raise InputError(f"a variable is named for {name}, but they are not a file")
    return arranged(name, numeric_array(name, given.channel if isinstance(given, BurstEstimates) else given))[
        0
    ]


def _with_band(channels: np.ndarray) -> np.ndarray:
    """A flat channel is one subcarrier."""
    return channels if channels.ndim == 4 else channels[..., np.newaxis]


def _paired(estimated: np.ndarray, true: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A CSV file has a row for each receive antenna, so it takes its grouping from the other."""
    rows = sorted((estimated.shape[1], true.shape[1]))
    if estimated.size != true.size or estimated.shape[2:] != true.shape[2:] or rows[0] not in (1, rows[1]):
        raise InputError(
            f"the estimates are {estimated.shape} and the true channels are {true.shape}, as "
            "(bursts, Nr, Nt): they must be of the same bursts and antennas. Estimates that are written to "
            ".npz, .mat or .h5 have their seq, by which they are matched if bursts are missing"
        )
    shape = -1, rows[1], *true.shape[2:]
    return estimated.reshape(shape), true.reshape(shape)


def _draw_errors(axes: Axes, errors: np.ndarray, alignment: Alignment) -> None:
    """Long streams show the mean of each run of bursts, in a band from its best to its worst."""
    run = run_length(len(errors))
    starts = np.arange(0, len(errors), run)
    sizes = np.diff(starts, append=len(errors))
    middles = starts + (sizes - 1) / 2

    def draw_means(values: np.ndarray, **look: Any) -> None:
        axes.plot(middles, _error_db(np.add.reduceat(values, starts) / sizes), ".-", markersize=3, **look)

    draw_means(errors, label="as estimated", **LINES["error"])
    if run > 1:
        best, worst = (_error_db(extreme.reduceat(errors, starts)) for extreme in (np.minimum, np.maximum))
        axes.fill_between(middles, best, worst, color=LINES["error"]["color"], alpha=0.2, linewidth=0)
    if alignment.allowance:
        draw_means(alignment.errors, label=f"up to {alignment.allowance}", color="#009E73", linewidth=0.7)
        axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, borderaxespad=0)
    axes.set(xlabel="Burst", ylabel="Error (dB)", xlim=(-0.5, len(errors) - 0.5))
    axes.locator_params(axis="x", integer=True, min_n_ticks=1)


def _error_db(errors: Any) -> Any:
    return 10 * np.log10(np.maximum(errors, LOWEST_ERROR))
