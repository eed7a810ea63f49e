"""What the two ways of finding events share: picks and watermarks in, final events out, and a state to resume from."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from statistics import median
from typing import Any

import numpy as np

from kalpick.io.writers.tables import PICK_COLUMNS, Columns, Row, iso_time, pick_row
from kalpick.records import NO_TIME, Event, InputError, Notices, Pick
from kalpick.records.times import NANOSECONDS, nanoseconds

STATE_VERSION = 1
NEVER = -(2**63)
# Onsets within this share of a period are one instant.
_INSTANT = 0.1


class Finder(ABC):
    """Its events, ids included, depend neither on the order of the picks nor on when the watermark is advanced.

    Times are nanoseconds since 1970.
    """

    def __init__(self, notices: Notices) -> None:
        self.notices, self.watermark = notices, NEVER
        self._final: list[Event] = []
        self._last_id = ""

    def push(self, picks: Iterable[Pick]) -> None:
        """In any order. One from before the watermark is dropped, with a notice."""
        if not (picks := list(picks)):
            return
        late = np.array([pick.time for pick in picks], NANOSECONDS).view(np.int64) < max(self.watermark, NEVER + 1)
        for index in np.flatnonzero(late):
            self.notices.add("late pick", picks[index].station, "picks came too late to join an event")
        self._push([pick for pick, is_late in zip(picks, late.tolist(), strict=True) if not is_late])

    def advance(self, watermark: int) -> None:
        """Promise that no pick will come before this time."""
        self.watermark = max(self.watermark, watermark)
        self._advance()

    @abstractmethod
    def flush(self) -> None:
        """Make every event final, and move the watermark past the last pick."""

    def pop(self) -> list[Event]:
        """The events that have become final, in order of first arrival."""
        final, self._final = self._final, []
        return final

    @property
    @abstractmethod
    def worst_delay(self) -> float:
        """The most seconds by which the watermark can pass an event's first pick before the event is final."""

    def state(self) -> dict[str, Any]:
        """Plain data for JSON, from which `restore` carries on. It leaves out the final events, so pop those first."""
        return {"version": STATE_VERSION, "watermark": self.watermark, "last_id": self._last_id, **self._state()}

    def restore(self, state: Mapping[str, Any]) -> None:
        """For a new finder. Then push the picks that had not been pushed when the state was taken."""
        try:
            if (version := state["version"]) > STATE_VERSION:
                raise InputError(f"the events' state is of version {version}, after this release's. Upgrade kalpick.")
            self.watermark, self._last_id = int(state["watermark"]), str(state["last_id"])
            self._restore(state)
        except InputError:
            raise
        except (KeyError, TypeError, ValueError, IndexError, OverflowError) as error:
            raise InputError(f"the events' state is damaged ({error!r}). Start in a new folder.") from error

    @abstractmethod
    def _push(self, picks: list[Pick]) -> None: ...
    @abstractmethod
    def _advance(self) -> None: ...
    @abstractmethod
    def _state(self) -> dict[str, Any]:
        """Its `waiting` picks, and which are `spent`, are all that another kind of finder takes from it."""

    @abstractmethod
    def _restore(self, state: Mapping[str, Any]) -> None: ...

    def _emit(self, event: Event) -> None:
        name = iso_time(event.time)[:26].replace("-", "").replace(":", "")
        self._last_id = self._last_id + "+" if self._last_id.startswith(name) else name
        self._final.append(replace(event, event_id=self._last_id))

    def _is_glitch(self, picks: Sequence[Pick], stations: int) -> bool:
        onsets = [pick for pick in picks if pick.phase == "P"]
        if len(onsets) < max(2, min(stations, 4)) or 2 * (len(picks) - len(onsets)) >= len(onsets):
            return False
        period = median([1 / pick.frequency for pick in onsets if pick.frequency > 0] or [0.0])
        if (nanoseconds(onsets[-1].time) - nanoseconds(onsets[0].time)) / 1e9 > _INSTANT * period:
            return False
        self.notices.add("glitch", "the network", "pulses at one instant on every station were taken for no event")
        return True


def plain_pick(pick: Pick) -> list[Any]:
    return plain_row(PICK_COLUMNS, pick_row(pick))


def pick_of(row: Sequence[Any]) -> Pick:
    return Pick(*values_of(PICK_COLUMNS, row))


def plain_row(columns: Columns, row: Row) -> list[Any]:
    """Its columns in order, with times as nanoseconds and None for what is unknown."""
    return [
        None if value != value else nanoseconds(value) if kind is np.datetime64 else kind(value)
        for kind, value in zip(columns.values(), row, strict=True)
    ]


def values_of(columns: Columns, row: Sequence[Any]) -> list[Any]:
    """A row from an earlier release may lack the last columns."""

    def value_of(kind: Any, value: Any) -> Any:
        if kind is np.datetime64:
            return NO_TIME if value is None else np.datetime64(int(value), "ns")
        return float("nan") if value is None else kind(value)

    return list(map(value_of, columns.values(), row))
