"""`kalpick compare`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from kalpick.cli import console
from kalpick.cli.options import TEXT, Format, Output, Plot, settings_of, with_flags


@with_flags(TEXT)
def compare(
    picks: Annotated[Path, Argument(help="A picks file or a run folder.")],
    reference: Annotated[Path, Argument(help="An analyst's picks, as CSV or QuakeML.")],
    tolerance: Annotated[float, Option(metavar="SECONDS", help="How far a pick may lie from its reference.")] = 0.1,
    output: Output = None,
    format: Format = None,
    plot: Plot = None,
    **settings: Any,
) -> None:
    """Score picks against an analyst's: recall, precision and residuals in seconds."""
    from kalpick import _arrays
    from kalpick.io.pickfiles import stream_picks
    from kalpick.io.writers.output import write_table
    from kalpick.picking import comparison

    _arrays.positive("tolerance", tolerance)
    console.refuse_overwriting([picks, reference], output, plot)
    conventions = settings_of(**settings).layout.conventions
    ours, theirs = (list(stream_picks(path, conventions=conventions)) for path in (picks, reference))
    agreements = comparison.compare(ours, theirs, min(tolerance, 1e9))
    write_table(comparison.as_table(agreements), output, format)
    if plot is not None:
        from kalpick.plot.residuals import draw_residuals

        draw_residuals(agreements, tolerance, plot)
    if ours and not any(one.residuals for one in agreements):
        doubt = (
            "their times and time zone" if comparison.share_a_station(ours, theirs) else "that they name stations alike"
        )
        console.say(f"no pick matches one in {reference}. Check {doubt}.")
