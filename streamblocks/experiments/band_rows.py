"""The rows of a figure that show wideband channels: by frequency, by delay, and those by angle or time."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from streamblocks.experiments.levels import draw_image, draw_lines, in_decibels, label_images
from streamblocks.experiments.waterfall import run_length
from streamblocks.phy import AntennaArray, channel_to_beamspace
from streamblocks.phy.angle_delay import BandAxes, angle_delay, shows_directions
from streamblocks.phy.beamspace import on_each_subcarrier
from streamblocks.phy.dispersion import delay_profile, spread_of
from streamblocks.phy.metrics import to_db

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from matplotlib.gridspec import GridSpec, SubplotSpec

HEIGHTS = (2.0, 2.0, 3.0)
_NOTABLE = 1e-4  # of the strongest delay's power: the delay axis covers all above this
_ABOVE_NOISE = 4  # times the median over the delays, which is the noise floor of a profile
_MARGIN = 6.0  # taps to each side, which shows that floor
_VALUES_AT_ONCE = 2**20
_SSB_PREFIX = 17  # taps
_BLOCKS_A_BEAM = 1000  # the latest, which bounds the memory


def draw_band(
    figure: Figure,
    grid: GridSpec,
    bursts: Callable[[slice], dict[str, np.ndarray]],
    count: int,
    burst: int,
    arrays: tuple[AntennaArray, AntennaArray],
    units: BandAxes,
    over_time: dict[str, Any],
) -> None:
    """`bursts` gives a run of them, (bursts, Nr, Nt, band): "estimate", and perhaps "truth" and "error"."""
    one = {name: each[0] for name, each in bursts(slice(burst, burst + 1)).items()}
    reference = "truth" if "truth" in one else "estimate"
    step = min(run := run_length(count), max(_VALUES_AT_ONCE // one[reference].size, 1))
    profiles: dict[str, Any] = dict.fromkeys(one, 0)
    responses_by_run, delays_by_run = [], []
    for first in range(0, count, run):
        last, response, by_delay = min(first + run, count), 0, 0
        for start in range(first, last, step):
            for name, H in bursts(slice(start, min(start + step, last))).items():
                delays, power = delay_profile(H, units.frequencies)
                profiles[name] += power * len(H)
                if name == "estimate":
                    response, by_delay = (
                        response + np.sum(abs(H) ** 2, axis=(0, 1, 2)),
                        by_delay + power * len(H),
                    )
        responses_by_run.append(np.asarray(response) / (last - first))
        delays_by_run.append(np.asarray(by_delay) / (last - first))
    profile = profiles[reference]
    notable = delays[
        profile >= min(max(_NOTABLE * profile.max(), _ABOVE_NOISE * np.median(profile)), profile.max())
    ]
    margin = _MARGIN / np.ptp(units.frequencies)
    kept = (delays >= notable[0] - margin) & (delays <= notable[-1] + margin)
    spread = spread_of((delays, profiles["estimate"]), units.frequencies)

    responses = {name: np.sum(abs(each) ** 2, axis=(0, 1)) for name, each in one.items()}
    by_frequency = figure.add_subplot(grid[0, :], title=f"Frequency response, burst {burst}")
    draw_lines(by_frequency, units.shown_frequencies, responses, units.frequency_axis["label"])
    title = f"Mean delay profile, RMS spread {spread:.3g} {units.delay_unit}"
    shown = {name: each[kept] for name, each in profiles.items()}
    draw_lines(
        figure.add_subplot(grid[1, :], title=title), delays[kept], shown, units.delay_label, legend=False
    )

    delay_axis = units.delay_axis(delays[kept])
    if shows_directions(*arrays):
        maps = {
            name: angle_delay(on_each_subcarrier(channel_to_beamspace, H, *arrays), *arrays, units).between(
                delay_axis["start"], delay_axis["end"]
            )
            for name, H in one.items()
        }
        pictures = [figure.add_subplot(grid[2, column]) for column in range(len(maps))]
        levels = in_decibels({name: each.power for name, each in maps.items()}, maps[reference].power.max())
        for axes, (name, each) in zip(pictures, maps.items(), strict=True):
            draw_image(
                axes,
                levels[name],
                f"{name.title()}, burst {burst}",
                units.delay_axis(each.delays),
                each.angles,
            )
        label_images(figure, pictures, maps[reference].angles["label"], "dB from the peak")
        return
    halves = grid[2, :].subgridspec(1, 2)
    pictures = [figure.add_subplot(halves[column]) for column in range(2)]
    for axes, title, rows, across in (
        (pictures[0], "Frequency response over time", np.array(responses_by_run), units.frequency_axis),
        (pictures[1], "Delay profile over time", np.array(delays_by_run)[:, kept], delay_axis),
    ):
        draw_image(axes, in_decibels({"": rows}, rows.max())[""], title, across, over_time)
        axes.invert_yaxis()
    label_images(figure, pictures, over_time["label"], "dB from the peak")


def draw_ssb_beams(
    figure: Figure, row: SubplotSpec, H: np.ndarray, beams: np.ndarray, units: BandAxes
) -> None:
    """The mean power and delay profile of each beam of SS/PBCH blocks, from its own first path on."""
    halves = row.subgridspec(1, 2, width_ratios=(1, 2))
    bars = figure.add_subplot(halves[0], title="Power of each beam", xlabel="SS/PBCH index", ylabel="dB")
    lines = figure.add_subplot(halves[1], title="Delay profile of each beam", xlabel=units.delay_label)
    indices, profiles, levels = np.unique(beams).astype(int), {}, []
    for index in indices:
        own = H[np.flatnonzero(beams == index)[-_BLOCKS_A_BEAM:]]
        delays, profiles[str(index)] = delay_profile(own, units.frequencies)
        levels.append(to_db(float(np.mean(abs(own) ** 2))))
    colours, floor = [f"C{index}" for index in indices], min(levels) - 10
    bars.bar(indices, np.subtract(levels, floor), bottom=floor, color=colours, tick_label=indices)
    kept = np.abs(delays * np.ptp(units.frequencies) - _SSB_PREFIX / 2) < _SSB_PREFIX / 2 + _MARGIN
    for colour, profile in zip(colours, in_decibels(profiles, 0).values(), strict=True):
        lines.plot(delays[kept], profile[kept], color=colour, linewidth=1)
    lines.set_ylabel("dB from the peak")
