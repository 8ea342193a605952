"""Figures 5 to 9, and the tables of matrices and truncation, from finished sweeps."""

from pathlib import Path

from streamblocks.experiments.drawing import draw_curve, legend_below, looks
from streamblocks.experiments.reproduce.files import paper_figure, write_table
from streamblocks.experiments.reproduce.studies import SD
from streamblocks.experiments.results import Results

_CHANNEL_TITLES = {
    "sparse": "ULA, 16 beams kept",
    "paths": "ULA, untruncated",
    "lens": r"16 $\times$ 16 lens",
}
_OWN_CHANNELS = {SD: "paths", "scampi": "lens"}


def draw_snr(directory: Path, sparse: Results, full_pilots: Results) -> None:
    with paper_figure(directory, "fig5-nmse-snr", width=5.4, height=5.2) as figure:
        axes = figure.add_subplot(title="$L$ = 128, 16 beams kept")
        for results, note in ((sparse, ""), (full_pilots, ", $L$ = 256")):
            for method, look in looks(results.setting["methods"]).items():
                look["label"] += note
                draw_curve(axes, results.select(method=method), "snr_db", "nmse_db", look)
        legend_below(figure, 3)


def draw_pilot_length(directory: Path, results: Results) -> None:
    for number, snr_db in enumerate(results.setting["snr_db"], 6):
        with paper_figure(directory, f"fig{number}-rate-{snr_db:g}db", width=5.0, height=4.4) as figure:
            axes = figure.add_subplot(title=f"SNR {snr_db:g} dB, $L_c$ = {results.setting['coherence']}")
            for method, look in looks(results.setting["methods"]).items():
                points = results.select(method=method, snr_db=snr_db)
                draw_curve(axes, points, "pilot_length", "spectral_efficiency", look)
            legend_below(figure, 3)


def draw_sd_scampi(directory: Path, results: Results) -> None:
    """Panel (a) gives each method the channel it was published on; the others give all the same one."""
    styles = looks([method for method in results.setting["methods"] if method != SD]) | {
        SD: looks(["sd"])["sd"]
    }
    for name, metric in (("fig8-nmse-sd-scampi", "nmse_db"), ("fig9-rate-sd-scampi", "spectral_efficiency")):
        with paper_figure(directory, name, width=7.2, height=6.0) as figure:
            panels = figure.subplots(2, 2, sharey=True).ravel()
            for letter, axes, shared in zip("abcd", panels, (None, *_CHANNEL_TITLES), strict=True):
                for method, look in styles.items():
                    points = results.select(
                        method=method, channel=shared or _OWN_CHANNELS.get(method, "sparse")
                    )
                    draw_curve(axes, points, "snr_db", metric, look)
                title = (
                    f"All methods: {_CHANNEL_TITLES[shared]}"
                    if shared
                    else "Each method on its own kind of channel"
                )
                axes.set_title(f"({letter}) {title}")
            figure.suptitle("$L$ = 96, Rademacher pilots", fontsize="medium")
            legend_below(figure, 5)


def write_matrices(directory: Path, matrices: Results, untruncated: Results) -> None:
    header = ["NMSE (dB) at 30 dB", *matrices.setting["matrices"], "gaussian, untruncated"]
    rows = (
        [
            method,
            *(
                f"{point.nmse_db:.1f}"
                for each in (matrices, untruncated)
                for point in each.select(method=method)
            ),
        ]
        for method in matrices.setting["methods"]
    )
    write_table(directory / "matrices.md", header, rows)
