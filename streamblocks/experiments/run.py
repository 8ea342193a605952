"""Runs a sweep to its end: afresh, on from where it was interrupted, or on top of a smaller one."""

from __future__ import annotations

from collections import Counter, defaultdict
from concurrent.futures import Executor
from contextlib import closing
from dataclasses import replace
from pathlib import Path

from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

from streamblocks.experiments.channels import is_plain_name, named_sources, open_channels
from streamblocks.experiments.journal import Journal, JournalReader
from streamblocks.experiments.matrices import Matrix, open_matrices
from streamblocks.experiments.notices import Notices
from streamblocks.experiments.points import Coordinates, Outcome, Point, coordinates_of, summarise
from streamblocks.experiments.result_files import check_suffix, read_finished, write_results
from streamblocks.experiments.results import Results
from streamblocks.experiments.setting import Setting, input_files, require_compatible, setting_of
from streamblocks.experiments.sweep import Sweep
from streamblocks.experiments.tasks import RELEASE, Task, plan_tasks
from streamblocks.experiments.workers import open_executor, run_tasks
from streamblocks.formats.paths import PathLike, check_output
from streamblocks.phy import AntennaArray
from streamblocks.phy.channels.ends import ANTENNAS, DefaultCount
from streamblocks.phy.channels.models import MODELS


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
               resumes an interrupted sweep, and only reads a finished one. A sweep with more values on its
               axes computes only the new points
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
    matrices = open_matrices(sweep)
    opened = open_channels(_sized_for(sweep, matrices))
    tasks = plan_tasks(opened, matrices)
    setting = setting_of(sweep, tasks, opened)
    if out is None:
        return _finish(executor, setting, tasks, {}, None, title)

    target, suffix = check_output(out, input_files(sweep)), check_suffix(out)
    journal_path = check_output(f"{target}.journal", input_files(sweep))
    known: dict[Coordinates, Point] = {}
    if target.exists() and target.stat().st_size and not overwrite:
        earlier = read_finished(target)
        if not _is_being_replaced(journal_path):
            require_compatible(Path(out), earlier.setting | {"release": RELEASE}, setting, keep_all=True)
            known = {coordinates_of(point): point for point in earlier.points}
            if not (new := {task.point for task in tasks} - known.keys()):
                _say(title, "already finished; --overwrite runs it again")
                show_warnings(earlier)
                return earlier
            release = earlier.setting.get("release")
            origin = f" of release {release}" * (release != RELEASE)
            _say(title, f"keeping {len(known)} points{origin}, and computing {len(new)} more")
    with closing(Journal(journal_path, setting, overwrite, extends=bool(known))) as journal:
        results = _finish(executor, setting, tasks, known, journal, title)
        write_results(target, results, suffix)
    journal_path.unlink(missing_ok=True)
    return results


def show_warnings(results: Results) -> None:
    notices = Notices()
    for point in results.points:
        notices.show(point, point.warnings.splitlines())


def _sized_for(sweep: Sweep, matrices: dict[str, Matrix]) -> Sweep:
    """The user's own pilots set the models' antennas and limit the pilot length, unless those are given."""
    if not (shapes := [P.shape[-2:] for P in matrices.values() if not isinstance(P, str)]):
        return sweep
    if isinstance(default := sweep.pilot_lengths[0], DefaultCount):
        sweep = replace(sweep, pilot_lengths=[min(default, *(length for _, length in shapes))])
    has_model = any(is_plain_name(each, MODELS) for each in named_sources(sweep.channels).values())
    is_open = sweep.antennas is None and AntennaArray.parse(sweep.array).antennas is None
    antennas = shapes[0][0]
    return replace(sweep, antennas=antennas) if has_model and is_open and antennas != ANTENNAS else sweep


def _is_being_replaced(journal: Path) -> bool:
    """Whether an interrupted --overwrite has left this journal."""
    if not (journal.exists() and journal.stat().st_size):
        return False
    with journal.open("rb") as file:
        return not JournalReader(journal, file).extends


def _finish(
    executor: Executor | None,
    setting: Setting,
    tasks: list[Task],
    known: dict[Coordinates, Point],
    journal: Journal | None,
    title: str | None,
) -> Results:
    """The `known` points and all others. A point's bursts are held only until its last task is done."""
    points, notices = dict(known), Notices()
    for point in known.values():
        notices.show(point, point.warnings.splitlines())
    pieces = Counter(task.point for task in tasks)
    waiting: dict[Coordinates, dict[int, Outcome]] = defaultdict(dict)

    def collect(task: Task, outcome: Outcome) -> None:
        notices.show(task.point, outcome.get("warnings", ()))
        (parts := waiting[task.point])[task.channels.start] = outcome
        if len(parts) == pieces[task.point]:
            points[task.point] = summarise(task.point, [parts[start] for start in sorted(parts)], setting)
            del waiting[task.point]

    earlier = journal.earlier if journal else None
    if earlier and earlier.has_numbered_entries:
        earlier.name_entries(tasks)
    needed, left = [task for task in tasks if task.point not in known], {}
    for index, task in enumerate(needed):
        if earlier and (task.point, task.channels.start) in earlier.offsets:
            collect(task, earlier.outcome(task.point, task.channels.start))
        else:
            left[index] = task
            notices.show(task.point, task.warnings)
    if done := len(needed) - len(left):
        _say(title, f"resuming with {done} of {len(needed)} tasks done")
    columns = *Progress.get_default_columns(), MofNCompleteColumn()
    with Progress(*columns, console=Console(stderr=True), disable=not title, redirect_stdout=False) as bar:
        row = bar.add_task(title or "", total=len(needed), completed=done)
        for index, outcome in run_tasks(executor, left):
            if journal:
                journal.add(left[index], pieces[left[index].point], outcome)
            collect(left[index], outcome)
            bar.advance(row)
    return Results(setting, [points[point] for point in pieces])


def _say(title: str | None, text: str) -> None:
    if title:
        Console(stderr=True).print(f"{title}: {text}", highlight=False)
