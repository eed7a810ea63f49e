"""Picks and events as rows under named columns: what CSV, JSON Lines, Parquet and the terminal have in common."""

from collections.abc import Iterable, Mapping
from dataclasses import fields
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np

from kalpick.records import Event, Pick

Row = tuple[Any, ...]
Columns = Mapping[str, Any]
"""Each column's name and type: str, float, int, bool or numpy.datetime64."""

PICK_COLUMNS: Columns = {field.name: field.type for field in fields(Pick)}
EVENT_COLUMNS: Columns = {"event_id": str, "time": np.datetime64, "stations": int}
# A released column never moves, so the later columns of a pick follow its event_id.
_EVENT_ID_PLACE = 12

NANOSECONDS = np.dtype("datetime64[ns]")

pick_row = attrgetter(*PICK_COLUMNS)


class Table(NamedTuple):
    columns: Columns
    rows: Iterable[Row]


def pick_table(picks: Iterable[Pick]) -> Table:
    return Table(PICK_COLUMNS, map(pick_row, picks))


def event_table(events: Iterable[Event]) -> Table:
    return Table(EVENT_COLUMNS, map(attrgetter(*EVENT_COLUMNS), events))


def event_pick_table(events: Iterable[Event]) -> Table:
    columns = {**dict(list(PICK_COLUMNS.items())[:_EVENT_ID_PLACE]), "event_id": str, **PICK_COLUMNS}
    rows = ((event.event_id, pick_row(pick)) for event in events for pick in event.picks)
    return Table(columns, ((*row[:_EVENT_ID_PLACE], name, *row[_EVENT_ID_PLACE:]) for name, row in rows))


def iso_time(time: np.datetime64) -> str:
    """ISO 8601 with nine decimals and a Z; empty for no time."""
    if time != time:
        return ""
    return f"{time!s}Z" if time.dtype == NANOSECONDS else f"{time.astype(NANOSECONDS)!s}Z"


def nanoseconds(time: np.datetime64) -> int:
    """Since 1970-01-01 UTC."""
    return int(time.astype(NANOSECONDS).astype(np.int64))


def valid_unicode(text: str) -> str:
    """Spell out the bytes of a file name that is not UTF-8, for formats that cannot hold them."""
    return text if text.isascii() else text.encode("utf-8", "backslashreplace").decode()
