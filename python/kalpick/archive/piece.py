"""Picks one task. It runs in a worker, reads only the archive, and writes nothing."""

import math
import os
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from pathlib import Path
from typing import Any, NamedTuple

import kalpick
from kalpick import _core
from kalpick.archive.planning import Task, digest
from kalpick.io import naming
from kalpick.io.inputs import Failures, open_recordings
from kalpick.io.pickfiles.run_folder import pick_order
from kalpick.io.recordings import Recording
from kalpick.io.writers import pick_line
from kalpick.io.writers.tables import nanoseconds
from kalpick.picking.engine import Engine, make_core
from kalpick.picking.settings import Settings
from kalpick.records import KalpickError, Notices, Pick, SettingError
from kalpick.records.times import DAY

# Pieces begin a multiple of this many frames after 1970, which puts the blocks of every octave on a UTC grid.
_GRID_FRAMES = 512
# The frames either side of a day that a method which needs a whole record is given.
_WHOLE_RECORD_MARGIN = 16384
_FILE_PROBLEMS = ("failed", "truncated", "damaged", "damaged record")


class Result(NamedTuple):
    report: dict[str, Any]
    lines: list[str]


def picker_identity() -> dict[str, str]:
    """What must be the same for all the pieces of a run."""
    weights = digest(repr(_core.inspection.terms()))[:8]
    return {"picker": f"{kalpick.__version__}+{weights}", "instruction_set": kalpick.simd_level()}


def pick_piece(root: Path, settings: Settings, identity: dict[str, str], task: Task) -> Result:
    if (own := picker_identity()) != identity:
        raise SettingError(
            f"A worker has {own}, but this run is of {identity}. Install one release, and set KALPICK_SIMD alike."
        )
    failures = Failures(Notices())
    try:
        recordings = open_recordings([root / file.name for file in task.files], settings.layout, failures)
    except KalpickError:
        recordings = []
    picks, sensors, first = [], {}, task.day * DAY
    for recording in recordings:
        name = recording.sensor.trace_ids[0]
        if not task.sensor.startswith("/") and naming.split_channel(name)[0] != task.sensor:
            continue
        notices = Notices()
        try:
            found = list(_picks(recording, settings, first, notices))
        except (KalpickError, OSError) as error:
            failures.notices.add("failed", name, str(error))
            continue
        picks += [replace(pick, source=_from_root(pick.source, root)) for pick in found]
        failures.notices.extend(notice for notice in notices if notice.kind in _FILE_PROBLEMS)
        spans = [[max(span.start, first), min(span.end, first + DAY)] for span in recording.spans()]
        counts = {notice.kind: notices.count(notice.kind) for notice in notices}
        sensors[name] = {"spans": [span for span in spans if span[0] < span[1]], "picks": len(found), "notices": counts}
    problems = [
        [notice.kind, _from_root(notice.subject, root), notice.message]
        for notice in failures.notices
        if notice.kind in _FILE_PROBLEMS
    ]
    return Result({"sensors": sensors, "problems": problems}, list(map(pick_line, sorted(picks, key=pick_order))))


def _from_root(name: str, root: Path) -> str:
    return name.removeprefix(f"{root}{os.sep}").replace(os.sep, "/")


def _picks(recording: Recording, settings: Settings, first: int, notices: Notices) -> Iterator[Pick]:
    """Those whose P lies in the day, picked with enough of its neighbours that the cut does not show."""
    rates = [span.sampling_rate for span in recording.spans() if span.start < first + DAY and span.end > first]
    if not rates:
        return
    rate = min(rates)
    before = after = _WHOLE_RECORD_MARGIN / rate
    if settings.picker.streams:
        core = make_core(settings, rate, 1)
        before, after = core.look_back(), core.worst_delay(True)
    grid = _GRID_FRAMES * 10**9 / Fraction(rates[0])
    start = math.floor((first - round(1e9 * before)) // grid * grid)
    segments = recording.segments(notices, max(start, first - DAY), first + DAY + min(round(1e9 * after), DAY))
    for pick, p_time in Engine(settings, notices).pick(segments):
        if first <= p_time < first + DAY:
            yield replace(pick, offset=nanoseconds(pick.time) % DAY / 1e9)
