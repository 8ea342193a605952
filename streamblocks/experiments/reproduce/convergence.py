"""Figures 1 to 4: one noiseless channel, solved at a fixed rho as the paper does."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from streamblocks.estimators import create
from streamblocks.estimators.paper import Trace
from streamblocks.estimators.paper.real_form import stack_parts
from streamblocks.experiments.drawing import legend_below, looks
from streamblocks.experiments.reproduce.files import paper_figure, write_table
from streamblocks.phy import Pilots, channel_to_beamspace, saleh_valenzuela

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_METHODS = ("gpsr", "dldc-gpsr", "sldc-gpsr-bb")
_EXACT = 1e-28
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

    def trace(self, method: str, h: np.ndarray, rho_share: float | None) -> Trace:
        r = self.S @ h
        rho = rho_share and rho_share * np.abs(stack_parts(self.S.T @ r)).max()
        estimator = create(
            method, self.S, 16, rho=rho, tolerance=1e-9 if method == "gpsr" else 1e-3, trace=True
        )
        return estimator.estimate(r).details["trace"]


def draw_convergence(directory: Path, samples: int, seed: int) -> None:
    """The table counts how often a fixed rho is exact; the figures show the first channel where it is."""
    problems = Noiseless.draw(max(min(samples, 100), 1), seed)
    errors = {
        (method, share): np.array([problems.trace(method, h, share).error(h)[-1] for h in problems.H])
        for share in (_RHO_SHARE, None)
        for method in _METHODS
        if share or method != "gpsr"
    }
    write_table(
        directory / "noiseless.md",
        ["method", "rho", "median error", f"channels under {_EXACT:g}"],
        [
            [
                method,
                f"fixed, {share:g} of its largest useful value" if share else "lowered in stages",
                f"{np.median(error):.1e}",
                f"{(error < _EXACT).sum()} of {len(error)}",
            ]
            for (method, share), error in errors.items()
        ],
    )

    exact = np.maximum(errors["dldc-gpsr", _RHO_SHARE], errors["sldc-gpsr-bb", _RHO_SHARE]) < _EXACT
    h = problems.H[exact.argmax()]
    traces = {method: problems.trace(method, h, _RHO_SHARE) for method in _METHODS}
    _draw_reconstructions(directory, traces, h)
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


def _draw_reconstructions(directory: Path, traces: dict[str, Trace], h: np.ndarray) -> None:
    with paper_figure(directory, "fig1-reconstruction", width=7.2, height=5.4) as figure:
        panels = figure.subplots(len(traces), sharex=True, sharey=True)
        beams = np.flatnonzero(np.abs(h) > 1e-9 * np.abs(h).max())
        for axes, (method, look) in zip(panels, looks(_METHODS).items(), strict=True):
            estimate = np.abs(traces[method].channel[-1])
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
            mantissa, exponent = f"{traces[method].error(h)[-1]:.2e}".split("e")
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
