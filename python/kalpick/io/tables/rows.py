"""Picks and events as rows under named columns: what CSV, JSON Lines, Parquet and the terminal have in common."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import fields
from itertools import repeat
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np

from kalpick.records import Event, Pick
from kalpick.records.event import NO_FIT
from kalpick.records.times import in_nanoseconds

Values = tuple[Any, ...]
Columns = Mapping[str, Any]
"""Each column's name and type: str, float, int, bool or numpy.datetime64."""

PICK_COLUMNS: Columns = {field.name: field.type for field in fields(Pick) if field.compare and field.name != "label"}
EVENT_COLUMNS: Columns = {
    field.name: field.type
    for field in fields(Event)
    if field.compare and field.name not in ("picks", "fits", "readings", "automatic")
}
# A released column never moves. In the table of events' picks, event_id follows the first 12 columns of a pick.
_EVENT_ID_PLACE = 12
# The fit follows the first 14.
_FIT_PLACE = 14

pick_row = attrgetter(*PICK_COLUMNS)


class Table(NamedTuple):
    columns: Columns
    rows: Iterable[Values]


def pick_table(picks: Iterable[Pick]) -> Table:
    return Table(PICK_COLUMNS, map(pick_row, picks))


def event_table(events: Iterable[Event]) -> Table:
    return Table(EVENT_COLUMNS, map(attrgetter(*EVENT_COLUMNS), events))


def event_pick_table(events: Iterable[Event]) -> Table:
    def rows() -> Iterator[Values]:
        for event in events:
            for row, fit in zip(map(pick_row, event.picks), event.fits or repeat(NO_FIT), strict=False):
                first, second, rest = row[:_EVENT_ID_PLACE], row[_EVENT_ID_PLACE:_FIT_PLACE], row[_FIT_PLACE:]
                yield *first, event.event_id, *second, fit.residual, fit.distance, fit.azimuth, *rest

    own = list(PICK_COLUMNS.items())
    fit_columns = dict.fromkeys(("residual", "distance", "azimuth"), float)
    columns = {**dict(own[:_EVENT_ID_PLACE]), "event_id": str, **dict(own[:_FIT_PLACE]), **fit_columns, **PICK_COLUMNS}
    return Table(columns, rows())


def iso_time(time: np.datetime64) -> str:
    """ISO 8601 with nine decimals and a Z; empty for no time."""
    return "" if (text := str(in_nanoseconds(time))) == "NaT" else text + "Z"


def valid_unicode(text: str) -> str:
    """Spell out the bytes of a file name that is not UTF-8, for formats that cannot hold them."""
    return text if text.isascii() else text.encode("utf-8", "backslashreplace").decode()
