"""Chooses between a record and a section."""

from collections.abc import Iterable

from matplotlib.figure import Figure

from kalpick.io.writers.whole import PathLike
from kalpick.plot.outline import outlines_of
from kalpick.plot.records import CloseUps, draw_record
from kalpick.plot.sections import draw_section
from kalpick.records import InputError, Pick, Segment

# More channels than this are drawn as a section.
_MOST_CHANNELS = 9


def draw_picks(
    segments: Iterable[Segment], picks: Iterable[Pick], path: PathLike | None, *, gather: bool = False
) -> Figure:
    picks = list(picks)
    close_ups = CloseUps(picks)
    outlines = outlines_of(close_ups.watch(segments))
    if not outlines:
        raise InputError(f"{path or 'the picture'}: not drawn, since the input holds no waveforms.")
    if gather or sum(len(outline.low) for outline in outlines) > _MOST_CHANNELS:
        return draw_section(outlines, picks, path)
    return draw_record(outlines, picks, close_ups, path)
