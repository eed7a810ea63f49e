"""Pictures of waveforms and picks. Each function gives a Matplotlib figure, and with `path` also saves it."""

import os
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from kalpick.io.inputs import Failures, open_recordings
from kalpick.picking.settings import Settings
from kalpick.records import Notices, Pick, Segment

if TYPE_CHECKING:
    from matplotlib.figure import Figure

__all__ = ["bank", "record", "section"]

_Path = str | os.PathLike[str] | None


def record(data: Any, picks: Iterable[Pick] = (), *, path: _Path = None, **settings: Any) -> "Figure":
    """Each channel with its picks and their uncertainty, and close-ups of the best. Many sensors become a section.

    `data` and `settings` are as for `kalpick.pick`.
    """
    from kalpick.plot.saving import draw_picks

    return draw_picks(_segments(data, settings), picks, path)


def section(data: Any, picks: Iterable[Pick] = (), *, path: _Path = None, **settings: Any) -> "Figure":
    """The sensors one beneath the other, so that the move-out shows. For an event, pass its `picks`."""
    from kalpick.plot.saving import draw_picks

    return draw_picks(_segments(data, settings), picks, path, gather=True)


def bank(x: Any, sampling_rate: float, estimate: Any = None, *, path: _Path = None) -> "Figure":
    """One trace, with the amplitude and frequency of `estimate`: by default, `kalpick.bank.run` with no settings."""
    from kalpick.plot.estimates import draw_bank

    return draw_bank(x, sampling_rate, estimate, path)


def _segments(data: Any, settings: dict[str, Any]) -> Iterable[Segment]:
    recordings = open_recordings(data, Settings.of(**settings).layout, Failures(Notices()))
    return (segment for recording in recordings for segment in recording.segments(Notices()))
