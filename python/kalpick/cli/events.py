"""What `detect` does."""

import math
from collections.abc import Sequence
from pathlib import Path

from kalpick.cli import console
from kalpick.cli.picking import checked_picture, frames_bar, opened
from kalpick.io.inputs import Failures
from kalpick.io.recordings import Recording
from kalpick.io.stations import read_stations
from kalpick.io.writers import hypodd
from kalpick.io.writers import output as writers
from kalpick.network.detection import Detection
from kalpick.picking.batch import pick_recordings
from kalpick.picking.picks import Picks
from kalpick.picking.settings import Settings
from kalpick.records import Notices, SettingError


def detect(
    inputs: list[str],
    output: str | None,
    format: str | None,
    picks_output: str | None,
    cut: Path | None,
    plot: Path | None,
    settings: Settings,
) -> None:
    formats = [writers.check_output(output, format, events=True)]
    if picks_output is not None:
        formats.append(writers.check_output(picks_output, events=True))
    if "hypodd" in formats and not (
        settings.stations and read_stations(settings.stations, settings.decimal).geographic
    ):
        raise SettingError(hypodd.NEEDS_PLACES)
    checked_picture(plot)
    files = [name for name in (settings.stations, settings.velocity) if isinstance(name, str)]
    console.refuse_overwriting([*inputs, *files], output, picks_output, plot)
    failures = Failures(Notices())
    detection = Detection(
        inputs, settings, failures, cut, lambda: opened(inputs, settings, failures, output, picks_output, plot), _picked
    )
    # With one output, the events of a run folder pass through without being held.
    if not (picks_output or cut or plot):
        writers.write_events(detection.events(), output, format)
    else:
        writers.write_events(events := detection.held(), output, format)
        if picks_output is not None:
            writers.write_events(events, picks_output, picks=True)
        detection.record(events)
        if plot is not None:
            from kalpick.plot.events import draw_events
            from kalpick.plot.maps import draw_map

            if settings.stations is None:
                draw_events(events, detection.recordings, settings, plot)
            else:
                draw_map(events, detection.locator, plot)
    if settings.coincidence_window is None and not math.isnan(detection.window):
        console.say(f"the coincidence window was {detection.window:.3g} s; --coincidence-window sets another")
    console.conclude(failures.notices)


def _picked(recordings: Sequence[Recording], settings: Settings, failures: Failures) -> Picks:
    with frames_bar(recordings) as advance:
        return pick_recordings(recordings, settings, failures, advance)
