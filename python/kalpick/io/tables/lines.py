"""The formats with one line a row, which can be written as the rows come: CSV and JSON Lines."""

import json
import math
import re
from collections.abc import Callable, Iterator
from functools import lru_cache
from operator import call
from typing import Any

import numpy as np

from kalpick.io.tables.rows import PICK_COLUMNS, Columns, Table, Values, iso_time, pick_row
from kalpick.records import Pick

# A spreadsheet runs a cell that begins with one of these as a formula, unless an apostrophe comes first.
# Text that already looks guarded gets one more, so that reading can always take exactly one away.
_FORMULA = re.compile(r"['\s]*[=+\-@]")
_NEEDS_QUOTES = re.compile(r'[",;\t\r\n]')


def unguard(cell: str) -> str:
    """Undo the guard against formulas."""
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell


@lru_cache(maxsize=4096)
def _csv_text(text: str) -> str:
    if _FORMULA.match(text):
        text = "'" + text
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text


def _csv_number(value: float) -> str:
    return "" if value != value else repr(float(value))


_CSV_CELLS: dict[Any, Callable[[Any], str]] = {
    str: _csv_text,
    float: _csv_number,
    int: str,
    bool: lambda value: "true" if value else "false",
    np.datetime64: iso_time,
}
_JSON_VALUES: dict[Any, Callable[[Any], Any]] = {
    str: str,
    float: lambda value: float(value) if math.isfinite(value) else None,
    int: int,
    bool: bool,
    np.datetime64: lambda time: iso_time(time) or None,
}


def _csv_header(columns: Columns) -> str:
    return ",".join(columns) + "\n"


def _csv_formatter(columns: Columns) -> Callable[[Values], str]:
    cells = [_CSV_CELLS[kind] for kind in columns.values()]
    return lambda row: ",".join(map(call, cells, row)) + "\n"


PICKS_HEADER = _csv_header(PICK_COLUMNS)
line_of_pick_row = _csv_formatter(PICK_COLUMNS)


def pick_line(pick: Pick) -> str:
    """One row of a picks CSV, with its line end."""
    return line_of_pick_row(pick_row(pick))


def csv_lines(table: Table) -> Iterator[str]:
    yield _csv_header(table.columns)
    yield from map(_csv_formatter(table.columns), table.rows)


def json_lines(table: Table) -> Iterator[str]:
    values = [_JSON_VALUES[kind] for kind in table.columns.values()]
    for row in table.rows:
        yield json.dumps(dict(zip(table.columns, map(call, values, row), strict=True))) + "\n"
