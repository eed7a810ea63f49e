"""A network with coordinates: the core that knows its travel times, and the way between picks, events and that."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from kalpick import _core
from kalpick._arrays import Floats
from kalpick.io.geodesy import TangentPlane
from kalpick.io.stations import Site, read_stations
from kalpick.io.velocity import read_velocity
from kalpick.picking.settings import Settings
from kalpick.records import NO_TIME, Event, InputError, Notices, Pick, SettingError
from kalpick.records.event import PickFit
from kalpick.records.times import NANOSECONDS, nanoseconds

USUAL_MIN_STATIONS = 3
# A pick with no uncertainty is taken to be known to this part of its dominant period.
_ERROR_PERIODS = 0.25
# A flat earth serves no further than this from the middle of a network, in metres.
_FURTHEST = 1e6


class Solution(NamedTuple):
    """An event as the core gives it: the fields of `kalpick::Event`."""

    origin_time: int
    place: list[float]
    fixed: list[bool]
    at_edge: bool
    horizontal_error: float
    depth_error: float
    axis_distance: float
    rms: float
    gap: float
    score: float
    covariance: Floats
    arrivals: list[tuple[int, int, str, float]]
    """The tag, the station, the phase and the residual of each."""


class Geometry:
    """The files of stations and velocities, read and checked before any work is done."""

    def __init__(self, settings: Settings, notices: Notices) -> None:
        if settings.stations is None:
            raise SettingError("velocity is of use only with the stations' coordinates. Pass --stations FILE too.")
        if settings.velocity is None:
            raise SettingError(
                "Locating needs velocities as well as stations. Pass --velocity FILE, or Vp and Vs in m/s, "
                "as in --velocity 6000,3500."
            )
        self.stations = read_stations(settings.stations, settings.decimal, notices)
        self.velocity = read_velocity(settings.velocity, settings.decimal)


class Locator:
    """Numbers the stations. Sensors of one station that stand in one place share a number."""

    def __init__(
        self,
        geometry: Geometry,
        settings: Settings,
        notices: Notices,
        stations: Iterable[str] | None = None,
        whole: "Locator | None" = None,
    ) -> None:
        """`stations` are the NET.STA.LOC that have data; by default all in the file. They may be part of a `whole`."""
        self.stations, self._notices = geometry.stations, notices
        self._choices: dict[str, list[tuple[Site, int]]] = {}
        names = None if stations is None else sorted(set(stations))
        wanted = self.stations.sites if names is None else [one for name in names for one in self._sites_of(name)]
        self.sites = sorted({_key(site): site for site in wanted}.values(), key=_key)
        self._numbers = {_key(site): number for number, site in enumerate(self.sites)}
        self.plane: TangentPlane | None
        self.places, self.plane = self.stations.places(self.sites, whole.plane if whole else None)
        self._check(names or [])
        limits = (settings.search_margin, *(settings.depth_range or (None, None)), settings.max_residual)
        min_stations = settings.min_stations or min(USUAL_MIN_STATIONS, len((whole or self).sites))
        self.core = _core.events.Associator(
            self.places,
            geometry.velocity,
            [math.nan if limit is None else limit for limit in (*limits, settings.min_event_score)],
            min(min_stations, 10**6),
        )

    def _sites_of(self, station: str) -> list[Site]:
        if not (sites := self.stations.sites_of(station)):
            self._notices.add("no coordinates", station, f"not in {self.stations.name}, so its picks were left out")
        return sites

    def _check(self, names: Sequence[str]) -> None:
        file = self.stations.name
        if ".0000." in names and not self.stations.sites_of(".0000.") and self.stations.sites_of(".0001."):
            raise InputError(f"{file}: it counts from 1, but sensors with no codes count from 0. Name them with --ids.")
        if len(np.unique(self.places, axis=0)) < 2:
            have = ", ".join(dict.fromkeys(site.station for site in self.stations.sites[:9]))
            want = f", and the data has {', '.join(names[:3])}" if names else ""
            raise InputError(
                f"{file}: locating needs stations with data at two places or more. It has {have or 'none'}{want}. "
                "Check the names, or leave out --stations."
            )
        if self.plane and (reach := max(self.plane.distance(one.north, one.east) for one in self.sites)) > _FURTHEST:
            raise InputError(
                f"{file}: a station lies {reach / 1e3:,.0f} km from the middle, too far for a flat earth. "
                "Check its coordinates, or leave it out."
            )

    def number_of(self, station: str, time: int) -> int | None:
        """Of a NET.STA.LOC at a time in nanoseconds; None if it has no coordinates."""
        if (choices := self._choices.get(station)) is None:
            sites = [site for site in self.stations.sites_of(station) if _key(site) in self._numbers]
            choices = self._choices[station] = [(site, self._numbers[_key(site)]) for site in sites]
            if len({number for _, number in choices}) == 1:
                del choices[1:]
        if len(choices) == 1:
            return choices[0][1]
        return next((number for site, number in choices if site.start <= time <= site.end), None)

    def for_core(self, picks: Sequence[Pick], first_tag: int = 0) -> tuple[NDArray[np.int64], Floats]:
        """The picks that have coordinates, each tagged with its place among them all."""
        times = np.array([pick.time for pick in picks], NANOSECONDS).view(np.int64).tolist()
        wholes, numbers = [], []
        for tag, (pick, time) in enumerate(zip(picks, times, strict=True), first_tag):
            if (number := self.number_of(pick.station, time)) is None:
                message = f"not in {self.stations.name}, so its picks were left out"
                self._notices.add("no coordinates", pick.station, message, 0)
                continue
            wholes.append((time, number, pick.phase == "S", tag))
            known = pick.uncertainty > 0 or not pick.frequency > 0
            numbers.append((pick.uncertainty if known else _ERROR_PERIODS / pick.frequency, pick.score))
        return np.array(wholes, np.int64).reshape(-1, 4), np.array(numbers, np.float64).reshape(-1, 2)

    def solve(self, picks: Sequence[Pick], start: Sequence[float] | None = None) -> Solution:
        """Locates one event's picks. A tag is the index of a pick."""
        known = start is not None and not math.isnan(sum(start))
        return Solution(*self.core.locate(*self.for_core(picks), start if known else None))

    def predict(self, solution: Solution) -> tuple[NDArray[np.int64], Floats]:
        """Times and their standard deviations in seconds, with a row a station and a column for P and for S."""
        return self.core.predict(solution.origin_time, solution.place, solution.covariance, len(self.sites))

    def event(self, event_id: str, solution: Solution, picks: Any) -> Event:
        """`picks` gives the pick of each tag."""
        # Beyond the volume the fit says little even of the other coordinates.
        fixed = [one and not solution.at_edge for one in solution.fixed]
        x, y, depth = (value if known else math.nan for value, known in zip(solution.place, fixed, strict=True))
        latitude, longitude = self.plane.to_degrees(x, y) if self.plane and fixed[0] and fixed[1] else (math.nan,) * 2
        p_times = {number: picks[tag].time for tag, number, phase, _ in solution.arrivals if phase == "P"}
        own = [_as_phase(picks[tag], phase, p_times.get(number)) for tag, number, phase, _ in solution.arrivals]
        offsets = (self.places[[one[1] for one in solution.arrivals]] - solution.place).tolist()
        fits = [
            PickFit(
                arrival[3],
                math.hypot(east, north, down),
                math.hypot(east, north),
                math.degrees(math.atan2(east, north)) % 360 if fixed[0] and fixed[1] else math.nan,
            )
            for arrival, (east, north, down) in zip(solution.arrivals, offsets, strict=True)
        ]
        measures: dict[str, Any] = {
            name: math.nan if solution.at_edge else getattr(solution, name)
            for name in ("horizontal_error", "depth_error", "gap", "axis_distance")
        }
        return Event(
            event_id,
            own[0].time,
            len({one[1] for one in solution.arrivals}),
            tuple(own),
            np.datetime64(solution.origin_time, "ns"),
            latitude,
            longitude,
            x,
            y,
            depth,
            rms=solution.rms,
            score=solution.score,
            fits=tuple(fits),
            **measures,
        )

    def number_of_pick(self, pick: Pick) -> int | None:
        return self.number_of(pick.station, nanoseconds(pick.time))


def _key(site: Site) -> tuple[str, str, float, float, float]:
    return site.network, site.station, site.east, site.north, site.depth


def _as_phase(pick: Pick, phase: str, p_time: np.datetime64 | None) -> Pick:
    """With the name that fits, and if it is an S, the event's P at its station."""
    if phase == "P":
        return pick if pick.phase == "P" else replace(pick, phase="P", p_time=NO_TIME)
    if pick.phase == "S" and (p_time is None or p_time == pick.p_time):
        return pick
    return replace(pick, phase="S", polarity="", p_time=NO_TIME if p_time is None else p_time)
