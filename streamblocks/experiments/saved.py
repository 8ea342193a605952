"""Opens a saved sweep, finished or not, to look at it or to run it again."""

from __future__ import annotations

import os
from collections import defaultdict
from collections.abc import Collection
from dataclasses import fields
from pathlib import Path
from typing import Any

from streamblocks.errors import InputError
from streamblocks.experiments.channels import open_channels
from streamblocks.experiments.journal import JournalReader, is_journal
from streamblocks.experiments.points import Coordinates, summarise
from streamblocks.experiments.result_files import read_finished
from streamblocks.experiments.results import Results
from streamblocks.experiments.setting import Setting, split_source
from streamblocks.experiments.sweep import Sweep
from streamblocks.experiments.tasks import plan_tasks
from streamblocks.formats.paths import PathLike, check_input


def read_results(path: PathLike) -> Results:
    """The results in the CSV or JSON file of a sweep, or the finished points in its journal."""
    if not is_journal(file := check_input(path)):
        return read_finished(file)
    with file.open("rb") as opened:
        journal = JournalReader(file, opened)
        setting, finished = journal.settings[-1], file.with_suffix("")
        if journal.has_numbered_entries:
            journal.name_entries(plan_tasks(open_channels(Sweep(**sweep_like(file, setting=setting)))))
        pieces: dict[Coordinates, list[int]] = defaultdict(list)
        for point, start in sorted(journal.offsets, key=lambda key: key[1]):
            pieces[point].append(start)
        points = read_finished(finished).points if journal.extends and finished.is_file() else []
        for point, starts in pieces.items():
            if len(starts) == journal.pieces[point]:
                points.append(summarise(point, [journal.outcome(point, each) for each in starts], setting))
    if not points:
        raise InputError(f"{path} holds no finished point yet; the same command resumes its sweep")
    return Results(setting, points)


def sweep_like(path: PathLike, setting: Setting, replaced: Collection[str] = ()) -> dict[str, Any]:
    """The keywords of `Sweep` that repeat the one saved in `path`, but for the fields that are `replaced`.

    A file is looked for where it was, then beside the results, and then in the working directory.
    """

    def found(field: str, name: str) -> str:
        source = setting.get("sources", {}).get(field, {}).get(name) or setting.get("models", {}).get(name)
        file, rest = split_source(field, source or name)
        places = [file, str(Path(path).parent / Path(file).name), Path(file).name]
        if place := next(filter(os.path.isfile, places), ""):
            return place + rest
        is_own_code = not source and ":" not in name and name in setting.get("method_checksums", ())
        if field in ("array", "rx_array") and not source and not Path(name).suffix:
            return name  # a spec, such as 8x8
        if file or is_own_code:
            what = f"the file {file}" if Path(file).suffix else f"{name!r}, which was given from Python"
            raise InputError(
                f"{path} needs {what}: put it beside the results, or give --{field.replace('_', '-')}"
            )
        return rest

    keywords = {each.name: setting[each.name] for each in fields(Sweep) if each.name in setting}
    for field in keywords.keys() - set(replaced):
        if field in ("methods", "feedback", "channels", "matrices"):
            keywords[field] = {name: found(field, name) for name in keywords[field]}
        elif field in ("array", "rx_array"):
            keywords[field] = found(field, keywords[field])
    return keywords
