"""Runs a sweep to its end, or on from where it was interrupted."""

from __future__ import annotations

import itertools
import json
from collections import defaultdict
from concurrent.futures import Executor
from contextlib import closing
from pathlib import Path
from typing import Any

from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

from streamblocks.experiments.arrays import LABELS, array_files, array_setting
from streamblocks.experiments.channels import Channels, channel_files, open_channels
from streamblocks.experiments.code_checksum import code_checksum
from streamblocks.experiments.journal import Journal, require_same_setting
from streamblocks.experiments.methods import method_checksums
from streamblocks.experiments.notices import Notices
from streamblocks.experiments.points import Coordinates, Outcome, summarise
from streamblocks.experiments.result_files import check_suffix, read_results, write_results
from streamblocks.experiments.results import Results
from streamblocks.experiments.sweep import FEEDBACK_FIELDS, Sweep
from streamblocks.experiments.tasks import RELEASE, Task, plan_tasks
from streamblocks.experiments.workers import open_executor, run_tasks
from streamblocks.feedback.coders import CODECS
from streamblocks.formats.paths import PathLike, check_output


def run_sweep(
    sweep: Sweep,
    out: PathLike | None = None,
    *,
    workers: int | None = None,
    cluster: str | None = None,
    overwrite: bool = False,
    progress: bool = False,
) -> Results:
    """Measure every point. The numbers do not depend on where, or in how many pieces, the sweep runs.

    out:       a .csv or .json file. Finished work is kept in `out`.journal until the end, so the same call
               resumes an interrupted sweep, and only reads a finished one
    workers:   local processes; by default one per core. 1 runs in this process
    cluster:   the address of a Dask scheduler, instead
    overwrite: start afresh, whatever `out` holds. Without it another sweep's file is refused
    progress:  show a progress bar on standard error

    Each kind of warning from the methods is shown once, and every point keeps its own.
    """
    with open_executor(workers, cluster) as executor:
        return run_on(executor, sweep, out, overwrite=overwrite, title="sweep" if progress else None)


def run_on(
    executor: Executor | None, sweep: Sweep, out: PathLike | None, *, overwrite: bool, title: str | None
) -> Results:
    """`run_sweep` on an executor that several sweeps can share. A `title` turns the progress bar on."""
    opened = open_channels(sweep)
    planned = plan_tasks(opened)
    tasks, setting = _numbered(planned), _setting(planned, opened)
    if out is None:
        return _results(setting, tasks, _finish(executor, tasks, None, title))

    inputs = channel_files(sweep) + array_files(sweep)
    target, suffix = check_output(out, inputs), check_suffix(out)
    journal_path = check_output(f"{target}.journal", inputs)
    if target.exists() and target.stat().st_size and not overwrite:
        earlier = read_results(target)
        if not journal_path.exists():  # with one, an interrupted --overwrite is about to replace it
            require_same_setting(Path(out), earlier.setting, setting)
            _say(title, "already finished; --overwrite runs it again")
            show_warnings(earlier)
            return earlier
    with closing(Journal(journal_path, setting, overwrite)) as journal:
        results = _results(setting, tasks, _finish(executor, tasks, journal, title))
        write_results(target, results, suffix)
    journal_path.unlink(missing_ok=True)
    return results


def show_warnings(results: Results) -> None:
    notices = Notices()
    for point in results.points:
        notices.show(point, point.warnings.splitlines())


def _numbered(tasks: list[Task]) -> dict[int, Task]:
    return dict(zip(itertools.accumulate((task.numbers for task in tasks), initial=0), tasks, strict=False))


def _setting(tasks: list[Task], opened: list[Channels]) -> dict[str, Any]:
    """The arrays, the cycle, the band, checksums of methods and horizons appear only where there are any."""
    sweep = tasks[0].channels.sweep
    setting = {name: value for name, value in vars(sweep).items() if name not in LABELS}
    if sweep.pilot_cycle == 1:
        del setting["pilot_cycle"]
    if sweep.band is None:
        for name in ("band", "delay_spread", "subcarrier_axis"):
            del setting[name]
    unused = (*(() if sweep.feedback else FEEDBACK_FIELDS), *(("speed",) if sweep.speed is None else ()))
    setting = {name: value for name, value in setting.items() if name not in unused}
    checksums = method_checksums({task.point.method: task.method for task in tasks})
    for label, codec in {task.point.feedback: task.codec for task in tasks}.items():
        if codec and label.partition(":")[0] not in CODECS:
            checksums[label] = code_checksum((codec.kind, codec.options))
    if checksums:
        setting["method_checksums"] = checksums
    if horizons := {task.point.method: task.horizon for task in tasks if task.horizon}:
        setting["horizons"] = horizons
    if renamed := {each.name: each.kind for each in opened if each.kind not in (None, each.name)}:
        setting["models"] = renamed
    setting |= array_setting(sweep, opened[0].model.array, opened[0].model.rx_array) | {
        "rx_antennas": opened[0].model.rx_antennas,
        "channels": [channels.name for channels in opened],
        "checksums": {channels.name: channels.checksum() for channels in opened if not channels.kind},
        "release": RELEASE,
    }
    return json.loads(json.dumps(setting))  # as it will be read back: lists for tuples


def _finish(
    executor: Executor | None, tasks: dict[int, Task], journal: Journal | None, title: str | None
) -> dict[int, Outcome]:
    """Every task's outcome: the journal's, and the rest worked out and added to it."""
    stored = journal.outcomes if journal else {}
    # A journal may hold pieces of a point that has to run whole.
    outcomes = {
        index: stored[index]
        for index, task in tasks.items()
        if index in stored and len(stored[index]["error"]) == task.samples
    }
    if outcomes:
        _say(title, f"resuming with {len(outcomes)} of {len(tasks)} tasks done")
    left = {index: task for index, task in tasks.items() if index not in outcomes}
    notices = Notices()
    for index, task in tasks.items():
        notices.show(task.point, outcomes.get(index, {}).get("warnings", task.warnings))
    columns = *Progress.get_default_columns(), MofNCompleteColumn()
    with Progress(*columns, console=Console(stderr=True), disable=not title, redirect_stdout=False) as bar:
        row = bar.add_task(title or "", total=len(tasks), completed=len(outcomes))
        for index, outcome in run_tasks(executor, left):
            outcomes[index] = outcome
            if journal:
                journal.add(index, outcome)
            notices.show(tasks[index].point, outcome.get("warnings", ()))
            bar.advance(row)
    return outcomes


def _results(setting: dict[str, Any], tasks: dict[int, Task], outcomes: dict[int, Outcome]) -> Results:
    by_point: dict[Coordinates, list[Outcome]] = defaultdict(list)
    for index, task in tasks.items():
        by_point[task.point].append(outcomes[index])
    return Results(
        setting,
        [
            summarise(point, parts, setting["coherence"], setting.get("band"))
            for point, parts in by_point.items()
        ],
    )


def _say(title: str | None, text: str) -> None:
    if title:
        Console(stderr=True).print(f"{title}: {text}", highlight=False)
