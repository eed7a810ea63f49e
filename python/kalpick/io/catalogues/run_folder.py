"""A run folder, as it is read: its version, and one sorted picks file a day; or the pieces of an unfinished run."""

import heapq
import json
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from kalpick.io.atomic_files import TEXT
from kalpick.io.catalogues.native_tables import csv_picks, parse_lines
from kalpick.io.folders import FolderKind
from kalpick.records import InputError, Pick
from kalpick.records.times import nanoseconds

MANIFEST = "run.json"
RUN_FOLDER = FolderKind("run folder", "run", MANIFEST, 3, "Read the files in its folder `days` instead.")
REPORT = "report.json"
"""There only once a run has come to its end."""
MERGED = "picks.csv"
INDEX = "index.json"
SPANS = "spans.json"
"""Since version 2: each span of time that a run was asked for."""
ROOTS = "roots.json"
"""Since version 3: each folder that a run was given, the latest first."""
DAYS = "days"
WEAK = "weak"
"""Since version 3, DATE.csv: the picks under the manifest's `shown_score`, which only `detect` reads."""
PIECES = "pieces"
"""DATE/SENSOR-FINGERPRINT: a line of JSON, and then picks as CSV. In version 1 they have no header."""

TimeLimits = tuple[int | None, int | None]

_DAY = np.timedelta64(1, "D")
_DATE = "[0-9][0-9][0-9][0-9]-[0-9][0-9]-[0-9][0-9]"


class Extent(NamedTuple):
    """What one file held of one channel when a piece was picked."""

    root: str
    name: str
    trace_id: str
    start: int
    end: int
    stamp: str
    """For a file with no codes, its size and date."""

    @property
    def file(self) -> str:
        return str(Path(self.root, self.name))


def report_of(piece: Path) -> Any:
    with piece.open(**TEXT) as file:
        try:
            return json.loads(file.readline())
        except (ValueError, RecursionError) as error:
            raise InputError(f"{piece}: damaged. Delete it, and run `kalpick archive` again.") from error


def extents_of(report: Any) -> list[Extent]:
    return [Extent(*one) for one in report["extents"]]


def day_file(run: Path, day: np.datetime64 | str, part: str = DAYS) -> Path:
    """Where one UTC day's picks lie, sorted by `pick_order`. An S may spill over from its P's day into the next."""
    return run / part / f"{np.datetime64(day).astype('datetime64[D]')}.csv"


def day_files(run: Path, part: str = DAYS) -> list[Path]:
    return _listed(run / part, f"{_DATE}.csv")


def piece_dates(run: Path) -> list[str]:
    return [folder.name for folder in _listed(run / PIECES, _DATE)]


def piece_files(run: Path, date: str) -> dict[str, Path]:
    """The newest piece of each sensor's key. There are two only if a run was killed as it replaced one."""
    paths = sorted(_listed(run / PIECES / date, "[0-9a-f]*-*"), key=lambda path: path.stat().st_mtime_ns)
    return dict(sorted({path.name.partition("-")[0]: path for path in paths}.items()))


def _listed(folder: Path, pattern: str) -> list[Path]:
    """Unlike `glob`, raises for a folder that cannot be listed."""
    return sorted(path for path in folder.iterdir() if path.match(pattern)) if folder.exists() else []


def pick_order(pick: Pick) -> tuple[int, str, str]:
    return nanoseconds(pick.time), pick.trace_id, pick.phase


is_run_folder = RUN_FOLDER.is_at


def is_part_of(run: Path, path: Path) -> bool:
    return path.relative_to(run).parts[0] in (MANIFEST, REPORT, MERGED, INDEX, SPANS, ROOTS, DAYS, WEAK, PIECES)


def manifest_of(run: Path) -> dict[str, Any]:
    if not is_run_folder(run):
        raise InputError(f"{run}: not a run folder, since it has no {MANIFEST}. Name a picks file or a run folder.")
    return RUN_FOLDER.read_manifest(run)


def roots_of(run: Path) -> list[str]:
    try:
        return list(map(str, _loaded(run / ROOTS, [])))
    except (ValueError, TypeError, RecursionError) as error:
        raise InputError(f"{run / ROOTS}: damaged. Delete it, and run `kalpick archive` again.") from error


def spans_of(run: Path) -> list[TimeLimits]:
    try:
        return [(start, end) for start, end in _loaded(run / SPANS, [])]
    except (ValueError, TypeError, RecursionError) as error:
        raise InputError(f"{run / SPANS}: damaged. Delete it, and run each span again.") from error


def _loaded(path: Path, default: Any) -> Any:
    return json.loads(path.read_bytes()) if path.exists() else default


def shortfall(run: Path) -> str | None:
    """What the folder lacks, if it is the work of `archive` and lacks anything."""
    manifest = manifest_of(run)
    if (report := _loaded(run / REPORT, None)) is None:
        unfinished = "the run is not finished, so only some of its picks are there. Run `kalpick archive` to resume"
        return unfinished if "picker" in manifest else None
    if report.get("unfinished") or any(problem["kind"] == "failed" for problem in report.get("problems", ())):
        return f"the run could not finish all its work, so picks may be missing. See its {REPORT}"
    return None


def picks_of_pieces(pieces: Iterable[Path], spans: Sequence[TimeLimits]) -> list[Pick]:
    """In order, those that lie in any of the spans."""
    picks: list[Pick] = []
    for path in pieces:
        with path.open(**TEXT) as file:
            _, first = file.readline(), file.readline()
            picks += parse_lines(chain([first] if first.startswith("station,") else ["", first], file), path)

    def is_wanted(time: int) -> bool:
        return any((start is None or time >= start) and (end is None or time < end) for start, end in spans)

    return sorted((pick for pick in picks if is_wanted(nanoseconds(pick.time))), key=pick_order)


def run_picks(
    run: Path, start: np.datetime64 | None = None, end: np.datetime64 | None = None, *, weak: bool = False
) -> Iterator[Pick]:
    """In order, the picks of the days that may reach into start..end, with only one day open at a time.

    Until a run is finished its days' files are behind its pieces.
    """
    least = 0 if weak else manifest_of(run).get("shown_score", 0)
    in_pieces = set() if (run / REPORT).exists() else set(piece_dates(run))
    spans = (spans_of(run) if in_pieces else []) or [(None, None)]
    spilled: list[Pick] = []
    for date in sorted(in_pieces | {path.stem for path in day_files(run)}):
        day = np.datetime64(date, "D")
        if (start is not None and day + 2 * _DAY <= start) or (end is not None and day >= end):
            continue
        own: list[Iterable[Pick]]
        if date in in_pieces:
            own = [(one for one in picks_of_pieces(piece_files(run, date).values(), spans) if not one.score < least)]
        else:
            paths = day_file(run, date), day_file(run, date, WEAK)
            own = list(map(csv_picks, paths if weak and paths[1].exists() else paths[:1]))
        earlier, spilled, midnight = spilled, [], np.datetime64(date, "ns") + _DAY
        for pick in heapq.merge(earlier, *own, key=pick_order):
            if pick.time < midnight:
                yield pick
            else:
                spilled.append(pick)
    yield from spilled
