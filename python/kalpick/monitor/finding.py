"""Picks and a watermark in; events out, once their waveforms have come and been looked at."""

import heapq
from collections import deque
from collections.abc import Iterable, Mapping
from operator import attrgetter
from typing import Any

from kalpick.io.writers.tables import EVENT_COLUMNS
from kalpick.monitor.shelf import Shelf
from kalpick.network.detection import event_finder, with_phases
from kalpick.network.finder import NEVER, pick_of, plain_pick, plain_row, values_of
from kalpick.network.growing import GrowingAssociation
from kalpick.network.locator import USUAL_MIN_STATIONS
from kalpick.network.review import Review
from kalpick.network.votes import station_of
from kalpick.picking.settings import Settings
from kalpick.records import Event, Notices, Pick
from kalpick.records.event import PickFit
from kalpick.records.times import FURTHEST, nanoseconds


class Finding:
    def __init__(self, settings: Settings, notices: Notices, shelf: Shelf) -> None:
        self._settings, self._notices, self._shelf = settings, notices, shelf
        self.origins: dict[str, int | None] = {}
        """Each NET.STA.LOC, and what its picks' offsets count from."""
        self._finder = event_finder(settings, notices)
        self._review = Review(self._finder.locator) if isinstance(self._finder, GrowingAssociation) else None
        # Picks beyond the watermark stay out of the finder, where those of a wrong clock would pile up.
        self._waiting: list[tuple[int, int, Pick]] = []
        self._serial = 0
        # Each with the times between which its waveforms will be looked at.
        self._found: deque[tuple[int, int, Event]] = deque()
        self.last_event = NEVER

    @property
    def worst_delay(self) -> float:
        return self._finder.worst_delay

    @property
    def needs_waveforms_from(self) -> int | None:
        """For the events that have been found but not given."""
        return min((start for start, _, _ in self._found), default=None)

    def add_station(self, station: str) -> None:
        before = len(set(map(station_of, self.origins)))
        self.origins.setdefault(station, None)
        # With no coordinates, a very small network needs fewer stations to agree.
        if self._review is None and before <= USUAL_MIN_STATIONS:
            self._renew(self._finder.state())

    def push(self, picks: Iterable[Pick]) -> None:
        for pick in picks:
            self._serial += 1
            heapq.heappush(self._waiting, (nanoseconds(pick.time), self._serial, pick))

    def drop_between(self, station: str, start: int, end: int) -> None:
        self._waiting = [one for one in self._waiting if one[2].station != station or not start < one[0] < end]
        heapq.heapify(self._waiting)

    def advance(self, watermark: int) -> list[Event]:
        ready = []
        while self._waiting and self._waiting[0][0] < watermark:
            ready.append(heapq.heappop(self._waiting)[2])
        self._finder.push(ready)
        self._finder.advance(watermark)
        return self._reviewed(watermark)

    def flush(self) -> list[Event]:
        """Gives every event that the picks so far make, and begins afresh."""
        self._finder.push(pick for _, _, pick in self._waiting)
        self._waiting = []
        self._finder.flush()
        events = self._reviewed(FURTHEST)
        self._renew(None)
        return events

    def state(self) -> dict[str, Any]:
        return {
            "origins": self.origins,
            "finder": self._finder.state(),
            "waiting": [plain_pick(pick) for _, _, pick in sorted(self._waiting)],
            "found": [[start, end, _plain_event(event)] for start, end, event in self._found],
            "last_event": self.last_event,
        }

    def restore(self, state: Mapping[str, Any]) -> None:
        self.origins, self.last_event = dict(state["origins"]), state["last_event"]
        self._renew(state["finder"])
        self.push(map(pick_of, state["waiting"]))
        self._found.extend((start, end, _event_of(event)) for start, end, event in state["found"])

    def _renew(self, state: Mapping[str, Any] | None) -> None:
        self._finder = event_finder(self._settings, self._notices, self.origins)
        if state is not None:
            self._finder.restore(state)

    def _reviewed(self, watermark: int) -> list[Event]:
        for event in self._finder.pop():
            time = nanoseconds(event.time)
            start, end = self._review.span(event, self.origins) if self._review else (time, time)
            self._found.append((start, end, event))
            self.last_event = time
        events = []
        while self._found and self._found[0][1] <= watermark:
            event = self._found.popleft()[2]
            if self._review is not None and event.fits and self._can_review(event):
                event = self._review.review(event, self.origins, self._shelf.fetch)
            events.append(with_phases(event, self._settings.phases))
        return events

    def _can_review(self, event: Event) -> bool:
        """Its stations may have left the file of coordinates while the monitor was stopped."""
        assert isinstance(self._finder, GrowingAssociation)
        return all(self._finder.locator.number_of_pick(pick) is not None for pick in event.picks)


def _plain_event(event: Event) -> dict[str, Any]:
    row = plain_row(EVENT_COLUMNS, attrgetter(*EVENT_COLUMNS)(event))
    return {"row": row, "picks": list(map(plain_pick, event.picks)), "fits": event.fits}


def _event_of(plain: Mapping[str, Any]) -> Event:
    columns = dict(zip(EVENT_COLUMNS, values_of(EVENT_COLUMNS, plain["row"]), strict=False))
    fits = tuple(PickFit(*fit) for fit in plain["fits"])
    return Event(picks=tuple(map(pick_of, plain["picks"])), fits=fits, **columns)
