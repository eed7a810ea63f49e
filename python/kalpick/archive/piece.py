"""Picks one task. It runs in a worker, reads only the archive, and writes nothing."""

import os
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import replace
from operator import itemgetter
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from kalpick.archive.planning import File, Task, named_day
from kalpick.archive.scans import read_once
from kalpick.io.catalogues.run_folder import Extent
from kalpick.io.waveforms.inputs import Failures, NoWaveformError, open_recordings
from kalpick.io.waveforms.recordings import Recording, Span
from kalpick.picking.engine import Engine, streaming_core
from kalpick.picking.pick_arrays import PickArray
from kalpick.picking.version import picker_identity
from kalpick.records import KalpickError, Notices, SettingError
from kalpick.records.channels import split_channel
from kalpick.records.pick import STRONG_SCORE, VOTING_SCORE
from kalpick.records.times import DAY
from kalpick.settings.model import Settings

# The frames either side of a day that a method which needs a whole record is given.
_WHOLE_RECORD_MARGIN = 16384
# How far an SDS file's first and last records may reach beyond its day.
_SPILL = DAY // 24
_FILE_PROBLEMS = ("failed", "truncated", "damaged", "damaged record")


class Result(NamedTuple):
    report: dict[str, Any]
    lines: list[str]
    misnamed: tuple[File, ...] = ()
    """Files that hold what their names do not say. If there are any, nothing was picked: the plan is wrong."""
    shown_score: float = 0.0
    has_kept: bool = False
    """Some of its picks are those of files that are absent."""

    @property
    def has_failed(self) -> bool:
        return any(kind == "failed" for kind, _, _ in self.report["problems"])


def shown_score(settings: Settings) -> float:
    """Unless min_score is set, `auto` also keeps the picks under this score, which only `detect` reads."""
    return STRONG_SCORE if settings.method == "auto" and settings.min_score is None else 0.0


def pick_piece(root: Path, settings: Settings, identity: dict[str, str], task: Task) -> Result:
    if (own := picker_identity()) != identity:
        raise SettingError(
            f"A worker has {own}, but this run is of {identity}. Install one release, and set KALPICK_SIMD alike."
        )
    failures, recordings, layout = Failures(Notices()), [], replace(settings.layout, network_code=task.network)
    try:
        recordings = open_recordings([root / file.name for file in task.files], layout, failures, read=read_once)
    except NoWaveformError:
        pass
    except KalpickError as error:
        if failures.first is None:
            failures.add(task.sensor.lstrip("/"), error)
    if misnamed := _misnamed(root, task, recordings):
        return Result({}, [], misnamed)
    picks: list[PickArray] = []
    first = task.day * DAY
    sensors: dict[str, Any] = {}
    extents: list[Extent] = []
    if least := shown_score(settings):
        settings = replace(settings, min_score=VOTING_SCORE)
    for recording in recordings:
        name = recording.sensor.trace_ids[0]
        if not task.sensor.startswith("/") and not _is_of(task, recording):
            continue
        notices, covered = Notices(), recording.spans()
        try:
            found = list(_picks(recording, covered, settings, root, first, notices))
        except (KalpickError, OSError) as error:
            failures.notices.add("failed", name, str(error))
            continue
        except MemoryError:
            failures.notices.add("failed", name, f"{name}: there is not enough memory to pick it. Use fewer --jobs.")
            continue
        picks += found
        extents += _extents(root, task, recording)
        failures.notices.extend(notice for notice in notices if notice.kind in _FILE_PROBLEMS)
        spans = [[max(start, first), min(end, first + DAY), rate] for start, end, rate in covered]
        counts = {notice.kind: notices.count(notice.kind) for notice in notices}
        own_report = sensors.setdefault(name, {"spans": [], "picks": 0, "notices": Counter()})
        own_report["trace_ids"] = recording.sensor.trace_ids
        own_report["spans"] += [span for span in spans if span[0] < span[1]]
        own_report["picks"] += sum(int(np.sum(~(own.rows["score"] < least))) for own in found)
        own_report["notices"].update(counts)
    problems = [
        [notice.kind, from_root(notice.subject, root), notice.message]
        for notice in failures.notices
        if notice.kind in _FILE_PROBLEMS
    ]
    report = {"sensors": sensors, "problems": problems, "extents": extents, "network": task.network}
    lines = sorted((line for own in picks for line in own.lines()), key=itemgetter(0))
    return Result(report, [text for _, text in lines], shown_score=least)


def _extents(root: Path, task: Task, recording: Recording) -> list[Extent]:
    """Of the files that have data in the task's day, or within an hour of it."""
    first, last = task.day * DAY - _SPILL, (task.day + 1) * DAY + _SPILL
    if not recording.spans_files:
        (file, *_), spans = task.files, recording.spans()
        return [Extent(str(root), file.name, recording.sensor.trace_ids[0], spans[0].start, spans[-1].end, file.stamp)]
    times: dict[tuple[str, str], list[int]] = defaultdict(list)
    for piece in (piece for pieces in getattr(recording, "channels", ()) for piece in pieces):
        if piece.end > first and piece.time_of(0) < last:
            times[from_root(piece.source, root), piece.trace_id] += piece.time_of(0), piece.end
    return [Extent(str(root), name, trace_id, min(own), max(own), "") for (name, trace_id), own in times.items()]


def _is_of(task: Task, recording: Recording) -> bool:
    return recording.spans_files and split_channel(recording.sensor.trace_ids[0])[0] == task.sensor


def _misnamed(root: Path, task: Task, recordings: list[Recording]) -> tuple[File, ...]:
    """The files that were planned by name, and hold another sensor or a time that no task would read them for."""
    unchecked = {str(root / file.name): file for file in task.unchecked}
    follows_a_day = any(named[2] == task.day - 1 for named in map(named_day, task.files) if named)
    start, end = task.day * DAY - follows_a_day * _SPILL, (task.day + 1) * DAY + _SPILL
    misnamed = set()
    for recording in recordings:
        is_own = _is_of(task, recording)
        for piece in (piece for pieces in getattr(recording, "channels", ()) for piece in pieces):
            if piece.source in unchecked and not (is_own and start <= piece.time_of(0) and piece.end <= end):
                misnamed.add(unchecked[piece.source])
    return tuple(sorted(misnamed))


def from_root(name: str, root: Path) -> str:
    return name.removeprefix(f"{root}{os.sep}").replace(os.sep, "/")


def _picks(
    recording: Recording, covered: list[Span], settings: Settings, root: Path, first: int, notices: Notices
) -> Iterator[PickArray]:
    """Those of the day, picked with enough of its neighbours that the cut does not show. An S goes with its P."""
    rates = [span.sampling_rate for span in covered if span.start < first + DAY and span.end > first]
    if not rates:
        return
    rate = min(rates)
    before = after = _WHOLE_RECORD_MARGIN / rate
    if settings.streams:
        core = streaming_core(settings, rate, 1)
        # An S lies less than the look-back after its P.
        before, after = core.look_back(), core.look_back() + core.worst_delay(True)
    start, end = first - min(round(1e9 * before), DAY), first + DAY + min(round(1e9 * after), DAY)
    found = Engine(settings, notices).pick(recording.segments(notices, start, end))
    begun = np.where(found.rows["p_index"] < 0, found.rows["time"], found.rows["p_time"])
    rows = found.rows[(first <= begun) & (begun < first + DAY)]
    sources, days = [(time, from_root(name, root)) for time, name in found.sources], rows["time"] // DAY
    # An offset counts from the pick's own midnight.
    for day in sorted(set(days.tolist())):
        yield PickArray(rows[days == day], found.sensor, day * DAY, sources)
