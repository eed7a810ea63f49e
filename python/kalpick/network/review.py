"""Goes back to the waveforms of one located event: seeks what it lacks, locates it again, and measures its size."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from statistics import median
from typing import NamedTuple

import numpy as np

from kalpick.io.assembler import joined
from kalpick.network import magnitudes
from kalpick.network.guided import MOST_BEFORE, seek_onset
from kalpick.network.locator import Locator, Solution
from kalpick.records import Event, Pick, Segment
from kalpick.records.times import nanoseconds

Fetch = Callable[[str, int, int], Iterable[Segment]]
"""Gives what there is of a NET.STA.LOC from one time to another, in nanoseconds: each sensor's segments, in order."""

# A phase is sought this many standard deviations round its prediction, and a pick further out misfits.
_REACH = 2.5
# The stations looked at are the nearest that reach to the last with a pick, and a few more.
_MORE_STATIONS = 8
_MEASURED_STATIONS = 16
# With no frequency to go by, an event is taken to have this many periods between its first P and its last S.
_USUAL_PERIODS = 40


class _Look(NamedTuple):
    """What is expected at one station. Times are nanoseconds."""

    station: str
    number: int
    times: list[int]
    reaches: list[int]
    start: int
    coda_end: int
    end: int


class Review:
    def __init__(self, locator: Locator) -> None:
        self._locator = locator
        self._meter = magnitudes.Meter(locator.stations.inventory)

    def span(self, event: Event, stations: Iterable[str]) -> tuple[int, int]:
        """The times between which `review` will ask for waveforms."""
        looks = self._looks(event, self._solved(event), stations)
        time = nanoseconds(event.time)
        return min((look.start for look in looks), default=time), max((look.end for look in looks), default=time)

    def review(self, event: Event, stations: Mapping[str, int | None], fetch: Fetch) -> Event:
        """`stations` gives each NET.STA.LOC that has waveforms, and what its picks' offsets count from, if known.

        The event keeps its id and its score. Where `fetch` has nothing, it stays as it is.
        """
        solution = self._solved(event)
        frequencies = dominant_frequencies(event)
        picks = {(self._locator.number_of_pick(pick), pick.phase): pick for pick in event.picks}
        found: dict[tuple[int | None, str], Pick] = {}
        fetched = []
        for look in self._looks(event, solution, stations):
            segments = joined(fetch(look.station, look.start, look.end))
            fetched.append((look, segments))
            for pick in self._sought(look, segments, picks, frequencies):
                origin = stations[look.station]
                offset = math.nan if origin is None else (nanoseconds(pick.time) - origin) / 1e9
                found.setdefault((look.number, pick.phase), replace(pick, offset=offset))
        if found:
            own = list((picks | found).values())
            solution = self._locator.solve(own, solution.place)
            located = self._locator.event(event.event_id, solution, own)
            event = replace(located, score=event.score, magnitude=event.magnitude, magnitude_type=event.magnitude_type)
        distances = np.linalg.norm(self._locator.places - solution.place, axis=1)
        # The S is the largest, and the time before it could only add another event's waves.
        largest = int(any(pick.phase == "S" for pick in event.picks))
        readings = []
        for look, segments in fetched[:_MEASURED_STATIONS]:
            starts = [time - reach for time, reach in zip(look.times, look.reaches, strict=True)]
            for segment in segments:
                readings += self._meter.read(segment, starts[0], starts[largest], look.coda_end, distances[look.number])
        return magnitudes.sized(event, readings)

    def _solved(self, event: Event) -> Solution:
        return self._locator.solve(event.picks, (event.x, event.y, event.depth))

    def _looks(self, event: Event, solution: Solution, stations: Iterable[str]) -> list[_Look]:
        """Nearest first."""
        times, deviations = (table.tolist() for table in self._locator.predict(solution))
        numbered = [(self._locator.number_of(station, solution.origin_time), station) for station in stations]
        ranked = sorted((times[number][0], number, station) for number, station in numbered if number is not None)
        seen = {arrival[1] for arrival in solution.arrivals}
        last = max((rank for rank, (_, number, _) in enumerate(ranked) if number in seen), default=0)
        period = 1e9 / min(dominant_frequencies(event))
        looks = []
        for _, number, station in ranked[: last + 1 + _MORE_STATIONS]:
            p, s = times[number]
            # The two searches must not meet.
            reaches = [round(min(max(_REACH * 1e9 * one, period / 2), 0.4 * (s - p))) for one in deviations[number]]
            coda_end = s + reaches[1] + round(max((s - p) / 2, 5 * period))
            start = p - reaches[0] - round((MOST_BEFORE + 7) * period)
            looks.append(_Look(station, number, [p, s], reaches, start, coda_end, coda_end + round(5 * period)))
        return looks

    def _sought(
        self,
        look: _Look,
        segments: list[Segment],
        picks: Mapping[tuple[int | None, str], Pick],
        frequencies: tuple[float, float],
    ) -> Iterator[Pick]:
        for phase, time, reach, frequency in zip("PS", look.times, look.reaches, frequencies, strict=True):
            known = picks.get((look.number, phase))
            miss = math.inf if known is None else abs(nanoseconds(known.time) - time)
            if miss <= reach:
                continue
            # An S must stand out of the later part of the P's coda.
            quiet_from = look.start if phase == "P" else time - reach - (time - reach - look.times[0]) * 2 // 3
            for segment in segments:
                if (pick := seek_onset(segment, phase, frequency, quiet_from, time - reach, time + reach)) is not None:
                    yield pick
                    break


def dominant_frequencies(event: Event) -> tuple[float, float]:
    """Of P and of S."""
    known = [pick for pick in event.picks if 0 < pick.frequency < math.inf]
    length = max(nanoseconds(event.picks[-1].time) - nanoseconds(event.picks[0].time), 1) / 1e9
    usual = [pick.frequency for pick in known] or [_USUAL_PERIODS / length]
    p, s = (median([pick.frequency for pick in known if pick.phase == phase] or usual) for phase in "PS")
    return p, s
