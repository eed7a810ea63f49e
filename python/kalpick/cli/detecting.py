"""`kalpick detect`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

from kalpick.cli.options import PICKING, Format, Inputs, Output, Plot, settings_of, with_flags


@with_flags(PICKING)
def detect(
    inputs: Inputs,
    output: Output = None,
    format: Format = None,
    picks: Annotated[str | None, Option(metavar="OUT", help="Also write the picks, with their event_id.")] = None,
    min_stations: Annotated[int | None, Option(metavar="N", help="How many stations must agree; by default 3.")] = None,
    coincidence_window: Annotated[
        float | None, Option(metavar="SECONDS", help="Within which their P picks must lie.")
    ] = None,
    cut: Annotated[Path | None, Option(metavar="DIR", help="Record each event's waveforms here.")] = None,
    cut_window: Annotated[
        tuple[float, float] | None, Option(metavar="BEFORE AFTER", help="Seconds round its first arrival.")
    ] = None,
    plot: Plot = None,
    **settings: Any,
) -> None:
    """Group picks into events, from waveforms, a picks file or a run folder."""
    from kalpick.cli import events

    chosen = settings_of(
        min_stations=min_stations, coincidence_window=coincidence_window, cut_window=cut_window, **settings
    )
    events.detect(inputs, output, format, picks, cut, plot, chosen)
