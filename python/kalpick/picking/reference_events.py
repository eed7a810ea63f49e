"""An analyst's picks as events, to tell a false pick from one that the analyst did not look for."""

from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from kalpick.records import Pick
from kalpick.records.times import nanoseconds


class Station(NamedTuple):
    """Analysts seldom give a location, and often no network."""

    network: str
    code: str

    def is_same(self, other: "Station") -> bool:
        return self.code == other.code and (self.network == other.network or not (self.network and other.network))


def station_of(pick: Pick) -> Station:
    return _station(pick.station)


@lru_cache(maxsize=1 << 14)
def _station(name: str) -> Station:
    codes = name.upper().split(".")
    # Earlier releases wrote Hi-net's N.AAAH as a station with no network.
    network, code = ("", codes[0]) if len(codes) == 1 else codes[1:3] if len(codes) > 3 and not codes[0] else codes[:2]
    # A spreadsheet drops a number's leading zeros.
    return Station(network, code.lstrip("0") or "0" if code.isdigit() else code)


def usual_s_delay(picks: Sequence[Pick]) -> int:
    """The median, since an S whose P was not picked is paired with that of an earlier event."""
    delays = [nanoseconds(picks[s].time) - nanoseconds(picks[p].time) for s, p in _leading_p(picks).items()]
    return int(np.median(delays or [0]))


def _leading_p(picks: Sequence[Pick]) -> dict[int, int]:
    """From the place of an S to that of its P: the one that it names, or else a P just before it."""
    last: dict[Station, int] = {}
    found, places = {}, {(one.station, one.time): place for place, one in enumerate(picks) if one.phase == "P"}
    for place in sorted(range(len(picks)), key=lambda place: nanoseconds(picks[place].time)):
        pick, before = picks[place], last.get(station_of(picks[place]))
        last[station_of(pick)] = place
        before = before if np.isnat(pick.p_time) else places.get((pick.station, pick.p_time))
        if pick.phase == "S" and before is not None and picks[before].phase == "P":
            found[place] = before
    return found


@dataclass
class _Event:
    first: int
    last: int
    picked: dict[tuple[str, str], list[Station]] = field(default_factory=dict)

    def add(self, pick: Pick) -> None:
        self.picked.setdefault((station_of(pick).code, pick.phase), []).append(station_of(pick))

    def has(self, pick: Pick) -> bool:
        return any(map(station_of(pick).is_same, self.picked.get((station_of(pick).code, pick.phase), ())))


class ReferenceEvents:
    """If the reference names no events, one ends at a silence of `window`, or where a station's phase repeats."""

    def __init__(self, labelled: Sequence[tuple[str, Pick]], window: int) -> None:
        self._window, self._all = window, _Event(0, 0)
        self._event_of: dict[int, _Event] = {}
        self._events: list[_Event] = []
        # A file of loose picks has them all in one event.
        is_named = len({label for label, _ in labelled}) > 1 or not self._has_repeats(pick for _, pick in labelled)
        open_events: dict[str, _Event] = {}
        for time, place in sorted((nanoseconds(pick.time), place) for place, (_, pick) in enumerate(labelled)):
            label, pick = labelled[place][0] if is_named else "", labelled[place][1]
            event = open_events.get(label)
            if event is None or (not label and (time - event.last > window or event.has(pick))):
                self._events.append(event := _Event(time, time))
            open_events[label] = self._event_of[place] = event
            event.last = time
            event.add(pick)
            if not self._all.has(pick):
                self._all.add(pick)
        self._firsts = [event.first for event in self._events]
        self._latest = list(accumulate((event.last for event in self._events), max))

    @staticmethod
    def _has_repeats(picks: Iterable[Pick]) -> bool:
        keys = [(station_of(pick), pick.phase) for pick in picks]
        return len(set(keys)) < len(keys)

    def false_picks(self, picks: Sequence[Pick], matches: Mapping[int, int]) -> list[bool]:
        """`matches` leads from a pick's place to that of its reference."""
        phases, stations, leading = set(), defaultdict[str, list[Station]](list), _leading_p(picks)
        for (code, phase), own in self._all.picked.items():
            phases.add(phase)
            stations[code] += own

        def is_false(place: int, pick: Pick) -> bool:
            station = station_of(pick)
            if place in matches or pick.phase not in phases or not any(map(station.is_same, stations[station.code])):
                return False
            # An S that names a P is of that P's event, however late it comes.
            if not np.isnat(pick.p_time) and leading.get(place) in matches:
                return self._event_of[matches[leading[place]]].has(pick)
            event = self._nearest(nanoseconds(pick.time))
            return event is None or event.has(pick)

        return [is_false(place, pick) for place, pick in enumerate(picks)]

    def _nearest(self, time: int) -> _Event | None:
        def distance(event: _Event) -> int:
            return max(event.first - time, time - event.last, 0)

        first, end = bisect_left(self._latest, time - self._window), bisect_right(self._firsts, time + self._window)
        return min(
            (one for one in self._events[first:end] if distance(one) <= self._window), key=distance, default=None
        )
