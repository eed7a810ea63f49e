"""`Events`, the result of `detect`."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any, overload

from kalpick.io.writers import display, frames, output, quakeml
from kalpick.io.writers.tables import event_pick_table, event_table
from kalpick.io.writers.whole import PathLike
from kalpick.records import Event, Notices

if TYPE_CHECKING:
    from kalpick.network.locator import Locator


class Events(Sequence[Event]):
    """Events in order of time.

    Attributes
    ----------
    coincidence_window
        The seconds within which their P picks had to lie; NaN if they were found by travel time.
    notices
        What was skipped or repaired.
    """

    def __init__(self, events: Iterable[Event], coincidence_window: float, notices: Notices) -> None:
        self._events, self.coincidence_window, self.notices = tuple(events), coincidence_window, notices
        # For the stations of a map.
        self._locator: Locator | None = None

    def write(self, path: PathLike, format: str | None = None, *, picks: bool = False) -> None:
        """As `Picks.write`, or as hypoDD's phase file (.pha).

        A table has a row an event, or with `picks` a row a pick, with its `event_id`.
        """
        output.write_events(self, path, format, picks=picks)

    def to_pandas(self, *, picks: bool = False) -> Any:
        """A `pandas.DataFrame` with a row an event, or with `picks` a row a pick. Times are UTC."""
        return frames.data_frame(event_pick_table(self) if picks else event_table(self))

    def to_obspy(self) -> Any:
        """An `obspy.Catalog`."""
        return quakeml.catalog(self)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_locator": None}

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
