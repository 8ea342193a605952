"""The plot of a stream of estimates: one burst's beams, and a waterfall of all."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from streamblocks._checks import finite_array, numeric_array, whole_number
from streamblocks.errors import InputError
from streamblocks.estimators import BurstEstimates
from streamblocks.experiments.alignment import LOWEST_ERROR, Alignment, align
from streamblocks.experiments.drawing import check_figure_path, literal, saved_figure
from streamblocks.experiments.levels import LINES, RANGE_DB, draw_image, in_decibels, label_images
from streamblocks.experiments.waterfall import BeamPowers, measure_beams
from streamblocks.experiments.wideband_plots import draw_wideband
from streamblocks.formats.arrays.axes import Layout
from streamblocks.formats.arrays.channels import CHANNEL_NAMES, arrange
from streamblocks.formats.arrays.reading import read_stored
from streamblocks.formats.arrays.variables import Wanted
from streamblocks.formats.paths import PathLike, check_output
from streamblocks.phy import AntennaArray
from streamblocks.phy.antennas import ArraySpec
from streamblocks.phy.beam_layout import direction_axis

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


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

    `variable` and `truth_variable` name the arrays in files that have several.

    Channels (bursts, Nr, Nt, band), and any with a `subcarrier_axis`, are wideband. One burst is then drawn
    across the band, by delay, and by angle and delay. The angles are those of `rx_array` if it has more
    antennas.
    """
    files = [each for each in (estimates, truth, array, rx_array) if isinstance(each, str | os.PathLike)]
    if path is not None:
        check_figure_path(path)
        check_output(path, files)
    estimated = _channels("the estimates", estimates, variable, "--variable", antenna_axis, subcarrier_axis)
    true = None
    if truth is not None:
        true = _channels(
            "the true channels", truth, truth_variable, "--truth-variable", antenna_axis, subcarrier_axis
        )
        estimated, true = _paired(estimated, true)
    count, rx_antennas, antennas, *band = estimated.shape
    sized = AntennaArray.parse(array).sized(antennas, f"the estimates {estimated.shape}")
    burst = whole_number("burst", burst, -count, count - 1) % count
    if rx_array is not None and not band:
        raise InputError("the receive array is drawn only for wideband channels; name their subcarrier axis")
    receivers = AntennaArray.parse(rx_array).sized(rx_antennas, f"the estimates {estimated.shape}")
    if not band:
        estimated, true = estimated[..., np.newaxis], None if true is None else true[..., np.newaxis]
    errors, alignment = (None, None) if true is None else align(estimated, true)
    if band:
        shown = {"estimate": finite_array(f"the estimate of burst {burst}", estimated[burst])}
        if alignment and true is not None:
            shown = {"estimate": alignment.apply(estimated[[burst]], burst)[0], "truth": true[burst]}
    else:
        powers = measure_beams(estimated, true, sized, burst, alignment)

    facts = [f"{count:,} burst{'s' * (count > 1)}", f"$N_r$ = {rx_antennas}", f"$N_t$ = {antennas}"]
    facts += [f"{size:,} subcarriers" for size in band]
    drawn = receivers if band and rx_antennas > antennas else sized
    facts.append(f"array {literal(os.path.basename(drawn.name))}")
    if isinstance(estimates, str | os.PathLike):
        facts.insert(0, literal(os.path.basename(estimates)))
    title = ", ".join(facts)
    if alignment and errors is not None:
        title += f"\n{_score(errors, alignment)}"
    size = (7, 8.5 if band else 6.5) if true is None else (10, 8.5)
    with saved_figure([] if path is None else [path], *size) as figure:
        figure.suptitle(title)
        if band:
            draw_wideband(figure, shown, sized, receivers, burst)
        else:
            _draw(figure, powers, sized, burst, count, errors, alignment)
    return figure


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


def _paired(estimated: np.ndarray, true: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A CSV file has a row for each receive antenna, so it takes its grouping from the other."""
    rows = sorted((estimated.shape[1], true.shape[1]))
    if estimated.size != true.size or estimated.shape[2:] != true.shape[2:] or rows[0] not in (1, rows[1]):
        raise InputError(
            f"the estimates are {estimated.shape} and the true channels are {true.shape}, as "
            "(bursts, Nr, Nt): they must be of the same bursts and antennas"
        )
    shape = -1, rows[1], *true.shape[2:]
    return estimated.reshape(shape), true.reshape(shape)


def _draw(
    figure: Figure,
    powers: BeamPowers,
    array: AntennaArray,
    burst: int,
    count: int,
    errors: np.ndarray | None,
    alignment: Alignment | None,
) -> None:
    names = list(powers.burst)
    heights = [2, 3] if errors is None else [2.2, 3, 1.5]
    grid = figure.add_gridspec(len(heights), len(names), height_ratios=heights)
    strongest = powers.waterfall.get("truth", powers.waterfall["estimate"]).max()
    one = in_decibels(powers.burst, powers.burst.get("truth", powers.burst["estimate"]).max())
    rows, columns = one["estimate"].shape
    across = {"label": "Beam", "start": -0.5, "end": rows * columns - 0.5}
    if rows > 1:
        across["label"] = "Beam: the map's rows, lowest first"
        up, along = (direction_axis(array.geometry, axis) for axis in (0, 1))
        maps = [figure.add_subplot(grid[0, place]) for place in range(len(names))]
        for axes, name in zip(maps, names, strict=True):
            draw_image(axes, one[name], f"{name.title()}, burst {burst}", along, up)
        label_images(figure, maps, up["label"], "dB from this burst's peak")
    else:
        if array.has_geometry and array.geometry.is_periodic:
            across = direction_axis(array.geometry, 0)
        _draw_lines(figure.add_subplot(grid[0, :]), one, f"Burst {burst}", across)

    falls = [figure.add_subplot(grid[1, place]) for place in range(len(names))]
    down = {"start": -0.5, "end": len(powers.waterfall["estimate"]) * powers.run - 0.5}
    for axes, (name, levels) in zip(falls, in_decibels(powers.waterfall, strongest).items(), strict=True):
        draw_image(axes, levels, name.title(), across, down)
        axes.set_ylim(count - 0.5, -0.5)
        axes.locator_params(axis="y", integer=True, min_n_ticks=1)
    label = "Burst" + f" (means of {powers.run:,})" * (powers.run > 1)
    label_images(figure, falls, label, "dB from the peak")
    if alignment and errors is not None:
        _draw_errors(figure.add_subplot(grid[2, :]), errors, alignment, powers.run)


def _draw_lines(axes: Axes, levels: dict[str, np.ndarray], title: str, across: dict[str, Any]) -> None:
    edges = np.linspace(across["start"], across["end"], levels["estimate"].size + 1)
    for name, look in LINES.items():
        if name in levels:
            axes.plot(
                (edges[:-1] + edges[1:]) / 2, levels[name][0], label=name, drawstyle="steps-mid", **look
            )
    axes.set(title=title, xlabel=across["label"], ylabel="dB from this burst's peak", xlim=edges[[0, -1]])
    axes.set_ylim(bottom=-RANGE_DB)
    if len(levels) > 1:
        axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=len(levels), borderaxespad=0)


def _draw_errors(axes: Axes, errors: np.ndarray, alignment: Alignment, run: int) -> None:
    """Long streams show the mean of each run of bursts, in a band from its best to its worst."""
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
