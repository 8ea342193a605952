"""Figures 1 to 4: one noiseless channel, solved at a fixed rho as the paper does."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from streamblocks.estimators import Estimate, create
from streamblocks.estimators.paper import Trace
from streamblocks.estimators.paper.real_form import stack_parts
from streamblocks.experiments.drawing import legend_below, looks
from streamblocks.experiments.reproduce.files import paper_figure, write_table
from streamblocks.phy import Pilots, channel_to_beamspace, normalised_error, saleh_valenzuela

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_METHODS = ("gpsr", "dldc-gpsr", "sldc-gpsr-bb")
_MOST_SAMPLES = 100
_EXACT = 1e-28
_TOLERANCE = 1e-9  # tight, so that the curves show where each method comes to rest
_RHO_SHARE = 0.02  # of |Phi^T y|_inf


@dataclass
class Noiseless:
    """Channels (samples, Nt) on the paper's setting, with the matrix that measures them."""

    S: np.ndarray
    H: np.ndarray

    @classmethod
    def draw(cls, samples: int, seed: int) -> Noiseless:
        channels = [
            saleh_valenzuela(np.random.default_rng([seed, 0, sample + 1]), 1, keep_beams=16)[0]
            for sample in range(samples)
        ]
        return cls(
            Pilots.gaussian(256, 128, seed).measurement, channel_to_beamspace(np.array(channels))[:, 0]
        )

    def solve(self, method: str, h: np.ndarray, fixed_rho: bool, **options: Any) -> Estimate:
        r = self.S @ h
        if fixed_rho:
            options.update(rho=_RHO_SHARE * np.abs(stack_parts(self.S.T @ r)).max(), tolerance=_TOLERANCE)
        return create(method, self.S, 16, **options).estimate(r)


def draw_convergence(directory: Path, samples: int, seed: int) -> None:
    """The table counts how often a fixed rho is exact; the figures show the first channel where it is."""
    problems = Noiseless.draw(min(samples, _MOST_SAMPLES), seed)
    errors, rows = {}, []
    for method, fixed_rho in (*itertools.product(_METHODS, (True, False)), ("dc-gpsr", False)):
        results = [problems.solve(method, h, fixed_rho) for h in problems.H]
        error = normalised_error(np.array([result.channel for result in results]), problems.H)
        errors[method, fixed_rho] = error
        iterations = np.mean([result.iterations for result in results])
        exact = f"{(error < _EXACT).sum()} of {len(error)}"
        rho = "fixed" if fixed_rho else "lowered in stages"
        rows.append([method, rho, f"{np.median(error):.1e}", exact, f"{iterations:.0f}"])
    write_table(
        directory / "noiseless.md", ["method", "rho", "median error", f"under {_EXACT:g}", "iterations"], rows
    )

    h = problems.H[np.argmax(np.maximum(errors["dldc-gpsr", True], errors["sldc-gpsr-bb", True]) < _EXACT)]
    traces = {method: problems.solve(method, h, True, trace=True).details["trace"] for method in _METHODS}
    estimates = {method: trace.channel[-1] for method, trace in traces.items()}
    _draw_reconstructions(directory, estimates | {"dc-gpsr": problems.solve("dc-gpsr", h, False).channel}, h)
    with paper_figure(directory, "fig2-objective") as figure:
        axes = figure.add_subplot(yscale="log", ylabel="Each method's own objective")
        _draw_traces(axes, traces, lambda trace: trace.objective)
        legend_below(figure, 2)
    with paper_figure(directory, "fig3-l1-objective") as figure:
        label = r"$\frac{1}{2}\|\mathbf{y}-\mathbf{\Phi x}\|_2^2+\rho\|\mathbf{x}\|_1$"
        axes = figure.add_subplot(ylabel=label)
        _draw_traces(axes, traces, lambda trace: trace.l1_objective)
        at_truth = traces["gpsr"].rho[0] * np.abs(stack_parts(h)).sum()
        axes.axhline(at_truth, color="black", linestyle=":", label=r"$\rho\|\mathbf{x}_\mathrm{opt}\|_1$")
        axes.set_ylim(0.8 * at_truth, 2 * at_truth)
        legend_below(figure, 2)
    with paper_figure(directory, "fig4-error") as figure:
        axes = figure.add_subplot(yscale="log", ylabel="Normalised squared error")
        _draw_traces(axes, traces, lambda trace: trace.error(h))
        legend_below(figure, 2)


def _draw_reconstructions(directory: Path, estimates: dict[str, np.ndarray], h: np.ndarray) -> None:
    with paper_figure(directory, "fig1-reconstruction", width=7.2, height=6.4) as figure:
        panels = figure.subplots(len(estimates), sharex=True, sharey=True)
        beams = np.flatnonzero(np.abs(h) > 1e-9 * np.abs(h).max())
        for axes, (method, look) in zip(panels, looks(list(estimates)).items(), strict=True):
            estimate = np.abs(estimates[method])
            found = np.flatnonzero(estimate > 1e-9 * estimate.max())
            axes.vlines(beams, 0, np.abs(h[beams]), color="0.6", linewidth=0.6)
            axes.plot(
                beams,
                np.abs(h[beams]),
                "o",
                color="black",
                fillstyle="none",
                markeredgewidth=0.6,
                label="True channel",
            )
            axes.plot(found, estimate[found], ".", color="#D55E00", label="Reconstruction")
            error = normalised_error(estimates[method][np.newaxis], h[np.newaxis])[0]
            mantissa, exponent = f"{error:.2e}".split("e")
            title = rf"{look['label']}: normalised squared error ${mantissa}\times10^{{{int(exponent)}}}$"
            axes.set(title=title, ylabel="Magnitude", xlim=(-2, len(h) + 1))
        panels[-1].set(xlabel="Beam")
        legend_below(figure, 2)


def _draw_traces(axes: Axes, traces: dict[str, Trace], values: Callable[[Trace], np.ndarray]) -> None:
    for method, look in looks(_METHODS).items():
        trace = traces[method]
        line: dict[str, Any] = look | {"marker": "", "zorder": 3 if method == "gpsr" else 2}
        iterations, curve = np.arange(len(trace.outer)), values(trace)
        axes.plot(iterations, curve, **line)
        if method == "dldc-gpsr":
            outer = np.flatnonzero(trace.outer)[1:]
            axes.plot(
                outer, curve[outer], "o", color="#D55E00", markersize=3.5, label="DlDC-GPSR, outer steps"
            )
    axes.set(xlabel="Iteration")
