"""Runs the chosen parts into one directory."""

from collections.abc import Callable, Collection
from concurrent.futures import Executor
from dataclasses import replace
from pathlib import Path

from streamblocks._checks import import_extra
from streamblocks.errors import InputError
from streamblocks.experiments.reproduce.comparisons import (
    draw_pilot_length,
    draw_sd_scampi,
    draw_snr,
    write_matrices,
)
from streamblocks.experiments.reproduce.convergence import draw_convergence
from streamblocks.experiments.reproduce.runtime import write_runtime
from streamblocks.experiments.reproduce.studies import SWEEPS
from streamblocks.experiments.run import run_on

# Each part's sweeps, and what makes its figures or table from their results.
_SWEPT: dict[str, tuple[tuple[str, ...], Callable[..., None]]] = {
    "snr": (("snr", "snr-full-pilots"), draw_snr),
    "pilot-length": (("pilot-length",), draw_pilot_length),
    "sd-scampi": (("sd-scampi",), draw_sd_scampi),
    "matrices": (("matrices", "untruncated"), write_matrices),
}
PARTS = ("convergence", *_SWEPT, "runtime")


def reproduce(
    executor: Executor | None,
    directory: Path,
    parts: Collection[str],
    samples: int,
    seed: int,
    overwrite: bool,
) -> None:
    """Sweeps are saved as CSV files, so an interrupted run resumes and a finished one only draws again."""
    sweeps = {name: replace(sweep, samples=samples, seed=seed) for name, sweep in SWEEPS.items()}
    if set(parts) - {"matrices", "runtime"}:
        import_extra("matplotlib", "plots", "plotting")
    if directory.exists() and not directory.is_dir():
        raise InputError(f"cannot write into {directory}: it is not a directory")
    directory.mkdir(parents=True, exist_ok=True)

    # Sweeps go first: they refuse a directory of another setting before anything in it is replaced.
    for part, (names, present) in _SWEPT.items():
        if part in parts:
            results = [
                run_on(executor, sweeps[name], directory / f"{name}.csv", overwrite=overwrite, title=name)
                for name in names
            ]
            present(directory, *results)
    if "convergence" in parts:
        draw_convergence(directory, samples, seed)
    if "runtime" in parts:
        write_runtime(directory, samples, seed)
