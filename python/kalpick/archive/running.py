"""Plans a run, does what is not yet done, and merges the results."""

from collections.abc import Callable
from dataclasses import fields
from functools import partial
from itertools import groupby
from pathlib import Path
from typing import Any, NamedTuple

from kalpick.archive import planning
from kalpick.archive.piece import pick_piece, picker_identity
from kalpick.archive.planning import Contents, File
from kalpick.archive.report import Report
from kalpick.archive.store import Store, open_store
from kalpick.archive.workers import Workers, open_workers
from kalpick.io.writers.whole import PathLike
from kalpick.picking.settings import Settings
from kalpick.records import InputError, Notices, SettingError
from kalpick.records.times import as_nanoseconds

# These change no pick, so a run may be resumed with others.
_NOT_RECORDED = ("jobs", "options", "max_lag", "min_stations", "coincidence_window", "cut_window")
_INDEXED_BETWEEN_SAVES = 5000


class Summary(NamedTuple):
    pieces: int
    """How many the archive has in the span asked for,"""
    picked: int
    """and how many of them this call had to pick."""
    picks: int
    notices: Notices
    """The files and sensors that gave trouble; `notices.failures` are those that could not be used."""


def run(
    root: PathLike,
    output: PathLike,
    *,
    start: Any = None,
    end: Any = None,
    merge: bool = True,
    scheduler: str | None = None,
    progress: Callable[[int, int], None] | None = None,
    config: PathLike | None = None,
    **settings: Any,
) -> Summary:
    """Pick every file under `root` into the run folder `output`. Call it again to resume, or to take in new files.

    Parameters
    ----------
    start, end
        Only this span of time.
    merge
        Also write the one big picks.csv, beside the files for each day.
    scheduler
        The address of a Dask scheduler, whose workers see `root` at the same path.
        By default `jobs` processes run here.
    progress
        Is told how many pieces are done, and of how many.
    **settings
        As for `kalpick.pick`.
    """
    chosen = Settings.of(config, **settings)
    if chosen.gather or chosen.max_picks:
        raise SettingError("An archive is picked a sensor and a day at a time, so it takes no gather or max_picks.")
    first, last = (
        None if time is None else as_nanoseconds(time, name) for name, time in (("start", start), ("end", end))
    )
    if first is not None and last is not None and first >= last:
        raise SettingError(f"end ({end}) must be after start ({start}).")
    if not Path(root).is_dir():
        raise InputError(f"{root}: no such folder. Name the top of the archive.")
    top, folder, identity, report = Path(root).resolve(), Path(output).resolve(), picker_identity(), Report()
    if not (files := list(planning.list_files(top, folder))):
        raise InputError(f"{root}: the folder holds no files. Check the name, and that the disk is mounted.")
    recorded = {one.name: getattr(chosen, one.name) for one in fields(chosen) if one.name not in _NOT_RECORDED}
    recorded = {
        name: value for name, value in (recorded | vars(chosen.options)).items() if value is not None and value != ()
    }

    with (
        open_store(folder, identity | {"settings": recorded}) as store,
        open_workers(chosen.workers, scheduler) as workers,
    ):
        contents = _contents(top, files, chosen, store, workers)
        report.add(
            {
                "sensors": {},
                "problems": [
                    ["failed", file.name, one["problem"]] for file, one in contents.items() if "problem" in one
                ],
            }
        )
        tasks = planning.plan(contents, first, last)
        wanted = [task for task in tasks if not store.has(task)]
        for done, (task, result) in enumerate(workers.map(partial(pick_piece, top, chosen, identity), wanted), 1):
            if result is None:
                piece = f"{task.sensor} on {planning.date_of(task.day)}"
                cause = f"{piece}: its worker died each time. Check its files and the memory."
                report.problems[f"{task.sensor} {planning.date_of(task.day)}", "failed"] = cause
            else:
                store.put(task, result)
            if progress is not None:
                progress(done, len(wanted))
        finished = [task for task in tasks if store.has(task)]
        store.keep_days(task.day for task in finished)
        for _, group in groupby(finished, key=lambda task: task.day):
            store.write_day(day := list(group), first, last)
            for task in day:
                report.add(store.report_of(task))
        if merge:
            store.merge()
        store.finish(report.as_json())
    notices = Notices()
    for (subject, kind), cause in sorted(report.problems.items()):
        notices.add(kind, subject, cause)
    return Summary(len(tasks), len(wanted), report.picks, notices)


def _contents(
    root: Path, files: list[File], settings: Settings, store: Store, workers: Workers
) -> dict[File, Contents]:
    layout, known = settings.layout, store.index()
    contents = {file: planning.contents_by_name(file, layout) for file in files}
    index = {file.name: known[file.name] for file in files if known.get(file.name, [None])[0] == file.stamp}
    unknown = [file for file, found in contents.items() if found is None and file.name not in index]
    for done, (file, found) in enumerate(workers.map(partial(planning.contents_by_reading, root, layout), unknown), 1):
        died = {"days": {}, "problem": f"{root / file.name}: reading it kills the worker. Check the file."}
        index[file.name] = [file.stamp, found or died]
        if done % _INDEXED_BETWEEN_SAVES == 0 or done == len(unknown):
            store.save_index(index)
    return {file: found or index[file.name][1] for file, found in contents.items()}
