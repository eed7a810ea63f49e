"""`detect`: waveforms or picks in, events out."""

import os
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain, islice
from pathlib import Path
from typing import Any, overload

from kalpick.io.inputs import Failures, open_recordings
from kalpick.io.naming import is_selected
from kalpick.io.pickfiles import holds_picks, run_folder, stream_picks
from kalpick.io.recordings import Recording
from kalpick.io.writers import display, output, quakeml
from kalpick.io.writers.tables import event_table
from kalpick.io.writers.whole import PathLike
from kalpick.network import coincidence
from kalpick.picking.batch import Progress, pick_recordings, warn_of_failures
from kalpick.picking.settings import Settings
from kalpick.records import Event, Notices, Pick, SettingError

_USUAL_MIN_STATIONS = 3
# Several stations must agree, so method `auto` lets picks this weak vote.
_VOTING_SCORE = 0.1
# The window and the number of stations are judged from so many of the first picks.
_SURVEYED_PICKS = 200_000


class Events(Sequence[Event]):
    """Events in order of time.

    Attributes
    ----------
    coincidence_window
        The seconds within which their P picks had to lie.
    notices
        What was skipped or repaired.
    """

    def __init__(self, events: Iterable[Event], coincidence_window: float, notices: Notices) -> None:
        self._events, self.coincidence_window, self.notices = tuple(events), coincidence_window, notices

    def write(self, path: PathLike, format: str | None = None, *, picks: bool = False) -> None:
        """As `Picks.write`. A table has a row an event, or with `picks` a row a pick, with its `event_id`."""
        output.write_events(self, path, format, picks=picks)

    def to_obspy(self) -> Any:
        """An `obspy.Catalog`."""
        return quakeml.catalog(self)

    @overload
    def __getitem__(self, index: int) -> Event: ...
    @overload
    def __getitem__(self, index: slice) -> Sequence[Event]: ...
    def __getitem__(self, index: int | slice) -> Event | Sequence[Event]:
        return self._events[index]

    def __len__(self) -> int:
        return len(self._events)

    def __eq__(self, other: object) -> bool:
        return self._events == tuple(other) if isinstance(other, Events | list | tuple) else NotImplemented

    def __repr__(self) -> str:
        return display.preview(self, event_table, display.counted(len(self), "event"), as_html=False)


def detect(
    data: Any,
    sampling_rate: float | None = None,
    *,
    min_stations: int | None = None,
    coincidence_window: float | None = None,
    cut: PathLike | None = None,
    config: PathLike | None = None,
    **settings: Any,
) -> Events:
    """Find the events that several stations saw.

    Parameters
    ----------
    data
        Waveforms, as for `kalpick.pick`; or picks, a picks file that kalpick wrote, or an archive's run folder.
    min_stations
        How many must agree. By default 3, or all if there are fewer.
    coincidence_window
        The seconds within which their P picks must lie. By default it is derived from the picks.
    cut
        A folder in which to record each event's waveforms. The setting `cut_window` says how much.
    **settings
        As for `kalpick.pick`.
    """
    chosen = Settings.of(
        config,
        sampling_rate=sampling_rate,
        min_stations=min_stations,
        coincidence_window=coincidence_window,
        **settings,
    )
    failures = Failures(Notices())
    picks = given_picks(data, chosen, needs_waveforms=cut is not None)
    recordings = open_recordings(data, chosen.layout, failures) if picks is None else []
    if cut is not None:
        from kalpick.network.recording import prepare, record_events

        prepare(Path(cut))
    found, window = find(
        voting_picks(recordings, chosen, failures) if picks is None else picks, chosen, failures.notices, recordings
    )
    events = Events(found, window, failures.notices)
    if cut is not None:
        record_events(events, recordings, Path(cut), chosen)
    warn_of_failures(events.notices)
    return events


def given_picks(data: Any, settings: Settings, *, needs_waveforms: bool) -> Iterable[Pick] | None:
    """The picks in order of time, if that is what the input holds. A run folder's are streamed."""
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
    picks: Iterable[Pick]
    if len(paths) == 1 and paths[0].is_dir():
        picks = stream_picks(paths[0])
    else:
        picks = sorted(
            [pick for path in paths for pick in stream_picks(path)] if paths else items, key=run_folder.pick_order
        )
    return (
        pick
        for pick in picks
        if not pick.score < (settings.min_score or 0) and is_selected(pick.trace_id, settings.select)
    )


def voting_picks(
    recordings: Sequence[Recording], settings: Settings, failures: Failures, progress: Progress | None = None
) -> list[Pick]:
    if settings.method == "auto" and settings.min_score is None and len(recordings) > 1 and settings.min_stations != 1:
        settings = replace(settings, min_score=_VOTING_SCORE)
    return sorted(pick_recordings(recordings, settings, failures, progress), key=run_folder.pick_order)


def find(
    picks: Iterable[Pick], settings: Settings, notices: Notices, recordings: Sequence[Recording]
) -> tuple[Iterator[Event], float]:
    """The events, as they are found, and the window."""
    rest = iter(picks)
    first = list(islice(rest, _SURVEYED_PICKS))
    sensors = [one.sensor.station for one in recordings] or [pick.station for pick in first]
    stations = len(set(map(coincidence.station_of, sensors)))
    needed = settings.min_stations or max(1, min(_USUAL_MIN_STATIONS, stations))
    if needed > stations > 0:
        notices.add("too few stations", "the network", f"{needed} stations must agree, but there are only {stations}")
    window = settings.coincidence_window or coincidence.derive_window(first)
    return coincidence.find_events(chain(first, rest), needed, window, stations, notices), window
