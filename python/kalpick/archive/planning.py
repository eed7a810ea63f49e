"""Splits an archive into tasks: one sensor for one UTC day."""

import datetime
import hashlib
import os
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

from kalpick.io import naming
from kalpick.io.inputs import Failures, NoWaveformError, files_under, is_companion, open_recordings
from kalpick.io.layout import Layout
from kalpick.records import KalpickError, Notices
from kalpick.records.times import DAY

_SDS_NAME = re.compile(r"((?:[^.]*\.){3}[^.]*)\.([A-Z])\.(\d{4})\.(\d{3})")


class File(NamedTuple):
    name: str
    """From the root, with forward slashes."""
    stamp: str
    """Changes when the file does."""


class Task(NamedTuple):
    day: int
    """Since 1970-01-01."""
    sensor: str
    """What its channels' ids share; or for a file whose traces have no codes, a slash and its name."""
    files: tuple[File, ...]

    @property
    def key(self) -> str:
        return digest(self.sensor)

    @property
    def fingerprint(self) -> str:
        return digest(repr([tuple(file) for file in self.files]))


Contents = dict[str, Any]
"""Of one file: `days`, the first and last for each sensor, and `problem`, if it cannot be read."""


def digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="surrogateescape")).hexdigest()[:20]


def list_files(root: Path, run: Path) -> Iterator[File]:
    skipped, lead = f"{run}{os.sep}", len(str(root).rstrip(os.sep)) + 1
    for name in map(str, files_under(root)):
        if not name.startswith(skipped):
            try:
                status = os.stat(name)  # noqa: PTH116
                stamp = f"{status.st_size}:{status.st_mtime_ns}:{status.st_mode}"
            except OSError:
                stamp = "unreadable"
            yield File(name[lead:].replace(os.sep, "/"), stamp)


@lru_cache(maxsize=8192)
def _day_of(year: str, day: str) -> int:
    return (datetime.date(max(int(year), 1), 1, 1) - datetime.date(1970, 1, 1)).days + int(day) - 1


def _is_wanted(trace_id: str, layout: Layout) -> bool:
    return naming.is_selected(trace_id, layout.select) if layout.select else naming.is_seismic(trace_id)


def contents_by_name(file: File, layout: Layout) -> Contents | None:
    """What an SDS file holds, without opening it; None for any other file."""
    if (found := _SDS_NAME.fullmatch(file.name.rpartition("/")[2])) is None:
        return None
    trace_id, day = found[1], _day_of(found[3], found[4])
    wanted = found[2] == "D" and _is_wanted(trace_id, layout)
    return {"days": {naming.split_channel(trace_id)[0]: [[day, day]]} if wanted else {}, "spills": True}


def contents_by_reading(root: Path, layout: Layout, file: File) -> Contents:
    path = root / file.name
    try:
        # Each channel alone, since its fellows may lie in other files.
        recordings = open_recordings(
            path, replace(layout, components=1, channels=None, ids=None, select=()), Failures(Notices())
        )
    except KalpickError as error:
        return (
            {"days": {}}
            if is_companion(path, error) or isinstance(error, NoWaveformError)
            else {"days": {}, "problem": str(error)}
        )
    days: dict[str, set[tuple[int, int]]] = defaultdict(set)
    for recording in recordings:
        trace_id = recording.sensor.trace_ids[0]
        alone = not recording.spans_files
        if alone or _is_wanted(trace_id, layout):
            sensor = f"/{file.name}" if alone else naming.split_channel(trace_id)[0]
            days[sensor] |= {(span.start // DAY, (span.end - 1) // DAY) for span in recording.spans()}
    return {"days": {sensor: sorted(map(list, spans)) for sensor, spans in days.items()}}


def plan(contents: Mapping[File, Contents], start: int | None, end: int | None) -> list[Task]:
    """A task also reads the files of the days either side."""
    held: dict[tuple[int, str], list[File]] = defaultdict(list)
    for file, found in contents.items():
        for sensor, spans in found["days"].items():
            for day in {day for first, last in spans for day in range(first, last + 1)}:
                held[day, sensor].append(file)

    # An SDS file's last record runs past midnight, perhaps into a day that has no file of its own.
    spilled = {(day + 1, sensor) for (day, sensor), files in held.items() if contents[files[0]].get("spills")}

    def around(day: int, sensor: str) -> Iterable[File]:
        return sorted({file for near in (day - 1, day, day + 1) for file in held.get((near, sensor), ())})

    return [
        Task(day, sensor, tuple(around(day, sensor)))
        for day, sensor in sorted(held.keys() | spilled)
        if (start is None or (day + 1) * DAY > start) and (end is None or day * DAY < end)
    ]


def date_of(day: int) -> str:
    return (datetime.date(1970, 1, 1) + datetime.timedelta(day)).isoformat()
