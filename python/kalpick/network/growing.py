"""Association on a live network, which does not know beforehand which stations of its file will send data."""

from bisect import bisect_left
from collections.abc import Mapping
from contextlib import suppress
from operator import itemgetter
from typing import Any

from kalpick.network.association import Association
from kalpick.network.finder import Finder, pick_of, plain_pick
from kalpick.network.locator import Geometry, Locator
from kalpick.picking.settings import Settings
from kalpick.records import InputError, Notices, Pick
from kalpick.records.times import nanoseconds

# A station's first pick holds decisions up for this share of the usual delay, about the length of an event.
_HOLD = 0.45
_time = itemgetter(0)


class GrowingAssociation(Finder):
    """The search follows the stations that have given a pick, as that of `detect` does, and widens as more do."""

    def __init__(self, geometry: Geometry, settings: Settings, notices: Notices) -> None:
        super().__init__(notices)
        self.locator = Locator(geometry, settings, notices)
        """Of every station in the file."""
        self._geometry, self._settings = geometry, settings
        self._heard: set[str] = set()
        self._inner: Association | None = None
        self._inbox: list[tuple[int, Pick]] = []
        self._held_until: int | None = None

    @property
    def worst_delay(self) -> float:
        usual = self.locator.core.worst_delay()
        return _HOLD * usual + max(usual, self._inner.worst_delay if self._inner else 0.0)

    def flush(self) -> None:
        if self._inbox:
            self.advance(max(map(_time, self._inbox)) + round(1e9 * self.worst_delay))
        if self._inner is not None:
            self._inner.flush()
            self.watermark = max(self.watermark, self._inner.watermark)
            self._final += self._inner.pop()

    def _push(self, picks: list[Pick]) -> None:
        self._inbox += [(nanoseconds(pick.time), pick) for pick in picks]

    def _advance(self) -> None:
        self._inbox.sort(key=_time)
        while True:
            if self._held_until is None:
                ready = self._before(self.watermark)
                first = next((time for time, pick in ready if pick.station not in self._heard), None)
                self._hand_over(self.watermark if first is None else first)
                if first is None:
                    return
                self._held_until = first + 1 + round(1e9 * _HOLD * self.locator.core.worst_delay())
            if self.watermark < self._held_until:
                return
            self._heard |= {pick.station for _, pick in self._before(self._held_until)}
            self._held_until = None
            self._rebuild(self._inner.state() if self._inner else None)

    def _before(self, time: int) -> list[tuple[int, Pick]]:
        return self._inbox[: bisect_left(self._inbox, time, key=_time)]

    def _hand_over(self, until: int) -> None:
        ready = self._before(until)
        del self._inbox[: len(ready)]
        if self._inner is not None:
            self._inner.push(pick for _, pick in ready)
            self._inner.advance(until)
            self._final += self._inner.pop()

    def _rebuild(self, state: Mapping[str, Any] | None) -> None:
        # The whole file has passed, so all that can be wrong with a part is that it is too few to locate by.
        with suppress(InputError):
            locator = Locator(self._geometry, self._settings, self.notices, self._heard, self.locator)
            self._inner = Association(locator, self.notices)
        if self._inner is not None and state is not None:
            self._inner.restore(state)

    def _state(self) -> dict[str, Any]:
        return {
            "kind": "growing",
            "heard": sorted(self._heard),
            "held_until": self._held_until,
            "inner": self._inner.state() if self._inner else None,
            "waiting": [plain_pick(pick) for _, pick in self._inbox],
            "spent": [False] * len(self._inbox),
        }

    def _restore(self, state: Mapping[str, Any]) -> None:
        if state["kind"] == "growing":
            self._heard = set(map(str, state["heard"]))
            self._held_until = None if state["held_until"] is None else int(state["held_until"])
            self._rebuild(state["inner"])
        self._push([pick_of(row) for row, spent in zip(state["waiting"], state["spent"], strict=True) if not spent])
