"""CSV and other columns of text: a channel a column, perhaps after a column of times."""

import math
import re
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from kalpick._arrays import Floats
from kalpick.io.pieces import Piece, UnknownFormatError, held, roundest_rate
from kalpick.io.source import Source
from kalpick.io.text import cells
from kalpick.io.text.decoding import decode, is_text
from kalpick.io.text.table import Table, find_table
from kalpick.records import InputError, Notices, times

_TIME_NAME = re.compile(
    r"(?:.*[\W_])?(?:time|timestamp|times|datetime|elapsed|zeit|temps|tiempo|tempo|seconds|epoch)(?:[\W_].*)?|t(?:[\W_].*)?|secs?|ms|[uµμ]s",
    re.I,
)
_COUNTER_NAME = re.compile(
    r"|#|n|i|no\.?|nr\.?|id|idx|index|row|sample|samples|sample[ _](?:no|number|index)\.?|unnamed: 0", re.I
)
_STATED_RATE = re.compile(
    r"sampl(?:e|ing)[ _]?(?:rate|freq\w*)[\s:=,;\"]*(?:[(\[]hz[)\]])?[\s:=,;\"]*(\d+(?:\.\d+)?)\s*(khz|mhz|hz|$)",
    re.I | re.M,
)
# Seconds since 1970 that are this large are dates.
_FIRST_DATE = 1e8


def recognises(source: Source) -> bool:
    return is_text(source.head)


def read(source: Source, notices: Notices) -> Iterator[Piece]:
    name, given = source.name, source.conventions
    table = find_table(name, decode(source.read(0, source.size)), given.decimal, notices)
    if re.search(r"\b(?:trace_id|p_sample|event_id)\b", table.preamble):
        raise UnknownFormatError(f"{name}: a file of picks, not of waveforms. Name the recording itself.")
    _check_commas(name, table, given.decimal)
    decimal = cells.decimal_mark(name, table.rows, table.delimiter, given.decimal)
    stamped = [
        index
        for index, cell in enumerate(table.rows[0].cells[: len(table.header)])
        if not cells.is_number(cell) and times.looks_like_time(cell)
    ]
    columns = {
        index: cells.numbers(name, table.rows, index, decimal)
        for index in range(len(table.header))
        if index not in stamped
    }
    start, seconds = _clock(source, table, stamped, columns)
    for index in list(columns)[:-1]:
        if _COUNTER_NAME.fullmatch(table.header[index]) and np.all(np.diff(columns[index]) == 1):
            del columns[index]
    if not columns:
        raise InputError(f"{name}: it has a column of times but none of samples. Export those too.")

    rate, cuts = _stated_rate(table.preamble), [0, len(table.rows)]
    if seconds is not None and not source.rate_given:
        rate, cuts = _rate_and_gaps(name, table, seconds)
    for trace, (index, samples) in enumerate(columns.items()):
        for first, end in pairwise(cuts):
            piece = held(re.sub(r"\s*[(\[].*", "", table.header[index]), start, rate, samples[first:end], trace)
            piece.delay = round(1e9 * seconds[first]) if seconds is not None else 0
            yield piece


def _check_commas(name: str, table: Table, decimal: str | None) -> None:
    """Two columns of whole numbers may be one column with decimal commas."""
    if table.delimiter != "," or decimal is not None or len(table.header) != 2 or all(table.header):
        return
    if all(
        row.cells[0].lstrip("+-").isdigit() and re.fullmatch(r"\d+(?:[eE][+-]?\d+)?", row.cells[1])
        for row in table.rows
    ):
        row = table.rows[0]
        raise InputError(
            f"{name}, line {row.line}: {','.join(row.cells)} could be one number or two. "
            "Pass --decimal , or --decimal ."
        )


def _clock(
    source: Source, table: Table, stamped: list[int], columns: dict[int, Floats]
) -> tuple[int | None, Floats | None]:
    """The first row's date, and each row's seconds from it. A column of times is taken out of `columns`."""
    named = [
        index
        for index in columns
        if _TIME_NAME.fullmatch(table.header[index])
        and np.all(np.diff(columns[index]) != 0) | (np.nanmin(np.diff(columns[index])) >= 0)
    ]
    named = [
        index
        for index in named
        if table.header[index].lower() != "t" or index == 0 or np.all(np.diff(columns[index]) >= 0)
    ]
    if stamped:
        for index in named:
            del columns[index]
        stamps = np.array(cells.timestamps(source.name, table.rows, stamped[:2], source.conventions.day_first))
        if any(times.has_date(table.rows[0].cells[index]) for index in stamped):
            return int(stamps[0]), (stamps - stamps[0]) / 1e9
        return None, (stamps - stamps[0]) % times.DAY / 1e9
    clocks = named or [index for index in list(columns)[:2] if _is_unnamed_clock(columns[index])]
    if not clocks or len(columns) == 1:
        return None, None
    values, unit = columns.pop(clocks[0]), cells.unit_of(table.header[clocks[0]])
    if unit is None and np.median(np.diff(values)) >= 1 and not source.rate_given:
        raise InputError(
            f"{source.name}: its times step by {np.median(np.diff(values)):g} and have no unit. "
            "Name the column `time (ms)` or the like, or pass --sampling-rate HZ."
        )
    if not np.isfinite(values).all():
        raise InputError(
            f"{source.name}, line {table.rows[np.argmin(np.isfinite(values))].line}: the time is missing. Mend it."
        )
    first = float(values[0]) * (unit or 1.0)
    return round(first * 1e6) * 1000 if _FIRST_DATE < first < 9e9 else None, (values - values[0]) * (unit or 1.0)


def _is_unnamed_clock(values: Floats) -> bool:
    steps = np.diff(values)
    return bool(np.all(steps >= 0) and np.mean(steps > 0) > 0.2 and not np.all(steps == 1))


def _stated_rate(preamble: str) -> float:
    found = _STATED_RATE.search(preamble)
    return math.nan if found is None else float(found[1]) * {"khz": 1e3, "mhz": 1e6}.get(found[2].lower(), 1.0)


def _rate_and_gaps(name: str, table: Table, seconds: Floats) -> tuple[float, list[int]]:
    """The rate, allowing for the rounding of the times, and the rows at which they jump."""
    steps = np.diff(seconds)
    if np.any(steps < 0) or seconds[-1] == 0:
        line = table.rows[int(np.argmin(steps)) + 1].line
        raise InputError(
            f"{name}, line {line}: the time does not go forward. Sort the rows, or pass --sampling-rate HZ."
        )
    usual = float(np.median(steps[steps > 0]))
    # Where rounding makes many steps long, only a longer one is a gap.
    jumps = steps > (2.5 if np.mean(steps > 1.4 * usual) > 0.02 else 1.6) * usual
    cuts = [0, *(np.flatnonzero(jumps) + 1).tolist(), len(seconds)]
    first, end = max(pairwise(cuts), key=lambda cut: cut[1] - cut[0])
    rows = np.arange(end - first)
    interval, origin = np.polyfit(rows, seconds[first:end] - seconds[first], 1)
    scatter = float(np.abs(seconds[first:end] - seconds[first] - origin - interval * rows).max())
    if scatter > max(2 * usual, 0.005 * interval * len(rows)) or usual > 0.05 * interval * len(rows):
        raise InputError(f"{name}: its times are uneven, or too coarse to give the rate. Pass --sampling-rate HZ.")
    return roundest_rate(interval, 2 * scatter / len(rows) + 1e-12 * interval), cuts
