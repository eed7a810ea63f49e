"""What `detect` does."""

from pathlib import Path

from kalpick.cli import console
from kalpick.cli.picking import checked_picture, frames_bar, opened
from kalpick.io.inputs import Failures
from kalpick.io.writers import output as writers
from kalpick.picking.settings import Settings
from kalpick.records import Notices


def detect(
    inputs: list[str],
    output: str | None,
    format: str | None,
    picks_output: str | None,
    cut: Path | None,
    plot: Path | None,
    settings: Settings,
) -> None:
    from kalpick.network import detection, recording

    writers.check_output(output, format)
    if picks_output is not None:
        writers.check_output(picks_output)
    checked_picture(plot)
    console.refuse_overwriting(inputs, output, picks_output, plot)
    failures, recordings = Failures(Notices()), []
    picks = detection.given_picks(inputs, settings, needs_waveforms=cut is not None)
    if picks is None:
        recordings = opened(inputs, settings, failures, output, picks_output, plot)
        if cut is not None:
            recording.prepare(cut)
        with frames_bar(recordings) as advance:
            picks = detection.voting_picks(recordings, settings, failures, advance)
    found, window = detection.find(picks, settings, failures.notices, recordings)
    # With one output, the events of a run folder pass through without being held.
    events = list(found) if picks_output or cut or plot else []
    writers.write_events(events or found, output, format)
    if picks_output is not None:
        writers.write_events(events, picks_output, picks=True)
    if cut is not None:
        recording.record_events(events, recordings, cut, settings)
    if plot is not None:
        from kalpick.plot.events import draw_events

        draw_events(events, recordings, settings, plot)
    if settings.coincidence_window is None:
        console.say(f"the coincidence window was {window:.3g} s; --coincidence-window sets another")
    console.conclude(failures.notices)
