"""The public part of a run folder: its version, and one sorted picks file a day."""

import heapq
import json
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from kalpick.io.pickfiles.ours import csv_picks
from kalpick.records import InputError, Pick

VERSION = 1
MANIFEST = "run.json"
"""A JSON object whose `format` is that of the folder's layout."""
REPORT = "report.json"
"""There only once the run has finished."""
DAYS = "days"

_DAY = np.timedelta64(1, "D")


def day_file(run: Path, day: np.datetime64 | str) -> Path:
    """Where one UTC day's picks lie, sorted by `pick_order`. An S may spill over from its P's day into the next."""
    return run / DAYS / f"{np.datetime64(day).astype('datetime64[D]')}.csv"


def day_files(run: Path) -> list[Path]:
    return sorted((run / DAYS).glob("[0-9][0-9][0-9][0-9]-[0-9][0-9]-[0-9][0-9].csv"))


def pick_order(pick: Pick) -> tuple[np.datetime64, str, str]:
    return pick.time, pick.trace_id, pick.phase


def is_run_folder(path: Path) -> bool:
    return (path / MANIFEST).is_file()


def check_version(run: Path) -> None:
    if not is_run_folder(run):
        raise InputError(f"{run}: not a run folder, since it has no {MANIFEST}. Name a picks file or a run folder.")
    try:
        version = int(json.loads((run / MANIFEST).read_bytes())["format"])
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"{run / MANIFEST}: damaged ({error}). Read the files in {run / DAYS} instead.") from error
    if version > VERSION:
        raise InputError(
            f"{run}: a run folder of version {version}, and this release reads {VERSION}. Upgrade kalpick."
        )


def run_picks(run: Path, start: np.datetime64 | None = None, end: np.datetime64 | None = None) -> Iterator[Pick]:
    """In order, the picks of the days that may reach into start..end, with only one open file at a time."""
    check_version(run)
    spilled: list[Pick] = []
    for path in day_files(run):
        day = np.datetime64(path.stem, "ns")
        if (start is not None and day + 2 * _DAY <= start) or (end is not None and day >= end):
            continue
        earlier, spilled, midnight = spilled, [], day + _DAY
        for pick in heapq.merge(earlier, csv_picks(path), key=pick_order):
            if pick.time < midnight:
                yield pick
            else:
                spilled.append(pick)
    yield from spilled
