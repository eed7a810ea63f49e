"""Merges pieces into days, and days into one file, as lines of text: parsing each pick would cost more than picking."""

import heapq
import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
from operator import itemgetter
from pathlib import Path
from typing import IO

import numpy as np

from kalpick.io.atomic_files import TEXT
from kalpick.io.catalogues.native_tables import parse_lines
from kalpick.io.catalogues.run_folder import TimeLimits
from kalpick.io.tables.lines import PICKS_HEADER, pick_line, unguard
from kalpick.io.tables.rows import iso_time

_COMMAS = PICKS_HEADER.count(",")
_SCORE = re.compile(r"|\d\.\d+(?:e-\d+)?")
_TIME_LENGTH = len("2024-05-27T16:24:03.500000000Z")


_Line = tuple[str, str, str, str, float]
"""The time, the channel and the phase, by which lines are sorted; the text; and the score. These times sort as text."""
_order = itemgetter(0, 1, 2)


def day_lines(pieces: Iterable[Path], spans: Sequence[TimeLimits], shown_score: float) -> tuple[list[str], list[str]]:
    """In order, the picks that lie in any of the spans: those that are shown, and the weak ones."""
    lines: list[_Line] = []
    for path in pieces:
        with path.open(**TEXT) as file:
            file.readline()
            lines += _lines(file, path)
    bounds = [(_as_text(start, "0"), _as_text(end, "9")) for start, end in spans]
    parts: tuple[list[str], list[str]] = [], []
    for time, _, _, text, score in sorted(lines, key=_order):
        for start, end in bounds:
            if start <= time < end:
                parts[score < shown_score].append(text)
                break
    return parts


def run_lines(days: Iterable[Path]) -> Iterator[str]:
    """In order, with only one day open at a time. An S may spill over from its P's day into the next."""
    spilled: list[_Line] = []
    for path in days:
        earlier, spilled, date = spilled, [], path.stem
        with path.open(**TEXT) as file:
            for line in heapq.merge(earlier, _lines(file, path), key=_order) if earlier else _lines(file, path):
                time, _, _, text, _ = line
                if time[:10] <= date:
                    yield text
                else:
                    spilled.append(line)
    yield from (text for _, _, _, text, _ in spilled)


def _as_text(time: int | None, unbounded: str) -> str:
    return unbounded if time is None else iso_time(np.datetime64(time, "ns"))


def _lines(file: IO[str], path: Path) -> Iterator[_Line]:
    """From the first line with quotes or damage on, they are parsed and written anew."""
    header = file.readline()
    rest: Iterable[str] = file
    for done, text in enumerate(file if header == PICKS_HEADER else ()):
        cells = text.split(",", 7)
        is_whole = text.count(",") == _COMMAS and len(cells[3]) == _TIME_LENGTH and text[-1] == "\n"
        if not is_whole or '"' in text or not _SCORE.fullmatch(cells[6]):
            # Blank lines stand for those done, so that an error names the right one.
            rest = chain(["\n"] * done, [text], file)
            break
        yield cells[3], unguard(cells[1]), cells[2], text, float(cells[6] or "nan")
    for pick in parse_lines(chain([header], rest), path):
        yield iso_time(pick.time), pick.trace_id, pick.phase, pick_line(pick), pick.score
