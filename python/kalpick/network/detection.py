"""`detect`: waveforms or picks in, events out."""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from kalpick.io.inputs import Failures, open_recordings
from kalpick.io.naming import is_selected
from kalpick.io.pickfiles import holds_picks, stream_picks
from kalpick.io.recordings import Recording
from kalpick.io.writers.whole import PathLike
from kalpick.network import recording, votes
from kalpick.network.association import Association
from kalpick.network.coincidence import Coincidence
from kalpick.network.events import Events
from kalpick.network.finder import Finder
from kalpick.network.growing import GrowingAssociation
from kalpick.network.locator import Geometry, Locator
from kalpick.network.review import Review
from kalpick.picking.batch import pick_recordings, warn_of_failures
from kalpick.picking.settings import Settings
from kalpick.records import Event, Notices, Pick, SettingError
from kalpick.records.times import NANOSECONDS, nanoseconds

__all__ = ["Detection", "Events", "detect", "event_finder", "picking_settings", "with_phases"]

# Several stations must agree, so method `auto` lets picks this weak vote.
_VOTING_SCORE = 0.05
# With no coordinates, the scales of time and the number of stations are judged from so many of the first picks.
_SURVEYED_PICKS = 200_000
_PUSHED_PICKS = 5000
# With this many strong picks, of which less than this share are in events, the coordinates or velocities are suspect.
_MANY_PICKS, _FEW_IN_EVENTS = 12, 0.1


def detect(
    data: Any,
    sampling_rate: float | None = None,
    *,
    stations: Any = None,
    velocity: PathLike | tuple[float, float] | None = None,
    min_stations: int | None = None,
    coincidence_window: float | None = None,
    cut: PathLike | None = None,
    config: PathLike | None = None,
    **settings: Any,
) -> Events:
    """Find the events that several stations saw, and with `stations` and `velocity` locate them.

    Parameters
    ----------
    data
        Waveforms, as for `kalpick.pick`; or picks, a picks file that kalpick wrote, or an archive's run folder.
    stations
        A StationXML or CSV file of coordinates, an ObsPy Inventory, or a mapping from names to x, y and z in metres.
    velocity
        A CSV file of depth, Vp and Vs; or Vp and Vs in m/s.
    min_stations
        How many must agree. By default 3, or all if there are fewer.
    coincidence_window
        With no `stations`, the seconds within which their P picks must lie. By default it is derived from the picks.
    cut
        A folder in which to record each event's waveforms. The setting `cut_window` says how much.
    **settings
        As for `kalpick.pick`, and `search_margin`, `depth_range`, `max_residual` and `min_event_score`.

    Examples
    --------
    >>> import kalpick
    >>> record = kalpick.synthetic.network(stations=8, events=2)
    >>> reading = {"sampling_rate": record.sampling_rate, "ids": list(record.stations)}
    >>> events = kalpick.detect(record.samples, stations=record.stations, velocity=record.velocity, **reading)
    >>> [round(event.depth / 1000) for event in events]  # Kilometres,
    [5, 3]
    >>> [round(depth / 1000) for depth in record.sources[:, 2]]  # and the truth.
    [5, 3]
    """
    own = {"stations": stations, "velocity": velocity, "min_stations": min_stations}
    chosen = Settings.of(config, sampling_rate=sampling_rate, coincidence_window=coincidence_window, **own, **settings)
    failures = Failures(Notices())
    detection = Detection(
        data,
        chosen,
        failures,
        None if cut is None else Path(cut),
        lambda: open_recordings(data, chosen.layout, failures),
    )
    events = detection.held()
    detection.record(events)
    warn_of_failures(events.notices)
    return events


def picking_settings(settings: Settings, sensors: int | None = None) -> Settings:
    """Those with which to pick for events: both phases, and weaker picks than would be reported alone."""
    weak = settings.method == "auto" and settings.min_score is None and sensors != 1 and settings.min_stations != 1
    return replace(settings, phases="PS", min_score=_VOTING_SCORE if weak else settings.min_score)


def event_finder(settings: Settings, notices: Notices, stations: Iterable[str] | None = None) -> Finder:
    """For a live network. With no coordinates and under four stations, it needs their NET.STA.LOC."""
    if settings.stations is None and settings.velocity is None:
        return Coincidence(settings, notices, None if stations is None else len(set(map(votes.station_of, stations))))
    return GrowingAssociation(Geometry(settings, notices), settings, notices)


def with_phases(event: Event, phases: str) -> Event:
    """Both phases find and locate an event, whichever are to be reported."""
    kept = [index for index, pick in enumerate(event.picks) if pick.phase in phases]
    if len(kept) == len(event.picks):
        return event
    fits = tuple(event.fits[index] for index in kept) if event.fits else ()
    return replace(event, picks=tuple(event.picks[index] for index in kept), fits=fits)


class Detection:
    """One run over files or arrays, for Python and the command line alike. Making it does the picking."""

    def __init__(
        self,
        data: Any,
        settings: Settings,
        failures: Failures,
        cut: Path | None,
        opened: Callable[[], Sequence[Recording]],
        picked: Callable[[Sequence[Recording], Settings, Failures], Iterable[Pick]] = pick_recordings,
    ) -> None:
        self._settings, self._cut, self.notices = settings, cut, failures.notices
        located = settings.stations is not None or settings.velocity is not None
        geometry = Geometry(settings, self.notices) if located else None
        given = _given_picks(data, settings, needs_waveforms=cut is not None)
        self.recordings = opened() if given is None else ()
        if cut is not None:
            recording.prepare(cut)
        names = {one.sensor.station for one in self.recordings}
        self.locator: Locator | None = None
        if geometry is not None and (names := names if given is None else {pick.station for pick in given()}):
            self.locator = Locator(geometry, settings, self.notices, names)
        if given is None:
            found = picked(self.recordings, picking_settings(settings, len(self.recordings)), failures)
            given = _in_order(list(found)).__iter__
        self._picks = given
        self._finder: Association | Coincidence
        if self.locator is not None:
            self._finder, count = Association(self.locator, self.notices), len(self.locator.sites)
        else:
            first = list(islice(given(), _SURVEYED_PICKS))
            count = len(set(map(votes.station_of, names or {pick.station for pick in first})))
            self._finder = Coincidence(settings, self.notices, count, votes.survey(first))
        if (needed := settings.min_stations or 0) > count > 0:
            self.notices.add(
                "too few stations", "the network", f"{needed} stations must agree, but there are only {count}"
            )
        self.window = self._finder.window if isinstance(self._finder, Coincidence) and not located else math.nan

    def events(self) -> Iterator[Event]:
        """Once, in order of time. Those of a run folder pass through without being held."""
        found: Iterable[Event] = self._found()
        if self.locator is not None and self.recordings:
            review, shelf = Review(self.locator), recording.Shelf(self.recordings)
            found = sorted((review.review(one, shelf.starts, shelf.fetch) for one in found), key=lambda one: one.time)
        return (with_phases(event, self._settings.phases) for event in found)

    def held(self) -> Events:
        events = Events(self.events(), self.window, self.notices)
        events._locator = self.locator
        return events

    def record(self, events: Iterable[Event]) -> None:
        if self._cut is not None:
            recording.record_events(events, self.recordings, self._cut, self._settings)

    def _found(self) -> Iterator[Event]:
        picks, strong, in_events = self._picks(), 0, 0
        while True:
            self._finder.push(batch := list(islice(picks, _PUSHED_PICKS)))
            if batch:
                self._finder.advance(nanoseconds(batch[-1].time))
            else:
                self._finder.flush()
            strong += sum(not pick.score < votes.STRONG for pick in batch)
            for event in self._finder.pop():
                in_events += len(event.picks)
                yield event
            if not batch:
                break
        if self.locator is not None and strong >= _MANY_PICKS and in_events < _FEW_IN_EVENTS * strong:
            across = max(self.locator.places.max(axis=0) - self.locator.places.min(axis=0))
            message = f"few picks fit an event; check the velocities, and that it is {round(across, 3):,g} m across"
            self.notices.add("few picks fit", "the network", message)


def _given_picks(data: Any, settings: Settings, *, needs_waveforms: bool) -> Callable[[], Iterator[Pick]] | None:
    """What gives the picks in order of time, if that is what the input holds. A run folder's are streamed."""
    items: Sequence[Any] = (
        [data] if isinstance(data, str | os.PathLike) else data if isinstance(data, Sequence) else [None]
    )
    paths = [Path(item) for item in items if isinstance(item, str | os.PathLike) and holds_picks(Path(item))]
    if not paths and not all(isinstance(item, Pick) for item in items):
        return None
    if needs_waveforms or 0 < len(paths) < len(items):
        raise SettingError(
            f"{paths[0] if paths else 'The input'} holds picks, so there are no waveforms to go with it. "
            "Pass the waveforms alone."
        )

    def wanted(picks: Iterable[Pick]) -> Iterator[Pick]:
        least, select = settings.min_score or 0, settings.select
        return (pick for pick in picks if not pick.score < least and (not select or is_selected(pick.trace_id, select)))

    if len(paths) == 1 and paths[0].is_dir():
        return lambda: wanted(stream_picks(paths[0]))
    return _in_order(list(wanted([pick for path in paths for pick in stream_picks(path)] if paths else items))).__iter__


def _in_order(picks: list[Pick]) -> list[Pick]:
    """Of time alone, since a finder settles ties."""
    return [picks[index] for index in np.argsort(np.array([pick.time for pick in picks], NANOSECONDS)).tolist()]
