"""Events, each as a small section."""

from collections.abc import Sequence

from kalpick.io.recordings import Recording
from kalpick.io.writers.tables import nanoseconds
from kalpick.io.writers.whole import PathLike
from kalpick.network.recording import segments_of, span_of
from kalpick.picking.settings import Settings
from kalpick.plot import style
from kalpick.plot.outline import outlines_of
from kalpick.plot.sections import draw_rows
from kalpick.records import Event

_MOST_EVENTS = 20
_COLUMNS = 4


def draw_events(events: Sequence[Event], recordings: Sequence[Recording], settings: Settings, path: PathLike) -> None:
    """Of many events, some spread evenly among them. With no waveforms, how many stations saw each."""
    shown = events[:: -(-len(events) // _MOST_EVENTS) or 1] if recordings else []
    columns = min(len(shown), _COLUMNS) or 1
    rows = -(-len(shown) // columns) or 1
    figure = style.new_figure(0.5 + 2.6 * rows, path)
    panels = list(figure.subplots(rows, columns, squeeze=False).flat)
    for axes, event in zip(panels, shown, strict=False):
        draw_rows(axes, outlines_of(segments_of(recordings, *span_of(event, settings))), event.picks, None)
        axes.set(xlabel=axes.get_xlabel().rpartition(" ")[2].strip("()"))
        axes.set_title(event.event_id, fontsize=8.5)
    if not shown and events:
        first = nanoseconds(events[0].time)
        seconds = [(nanoseconds(event.time) - first) / 1e9 for event in events]
        panels[0].plot(seconds, [event.stations for event in events], ".", color=style.INK)
        panels[0].set_ylabel("stations", fontsize=9)
        style.label_time(panels[0], max(seconds[-1], 1.0), first)
    for axes in panels[len(shown) or bool(events) :]:
        axes.set_axis_off()
    style.phase_legend(
        figure,
        [pick for event in shown or events for pick in event.picks],
        f"{len(shown or events)} of {len(events)} events",
    )
    style.finish(figure, path)
