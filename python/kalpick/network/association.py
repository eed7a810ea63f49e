"""Finds events by their travel times. The core decides; this keeps the picks that it is working on."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from kalpick.network.finder import NEVER, Finder, pick_of, plain_pick
from kalpick.network.locator import Locator, Solution
from kalpick.network.magnitudes import sized_by_picks
from kalpick.records import Notices, Pick


class Association(Finder):
    def __init__(self, locator: Locator, notices: Notices) -> None:
        super().__init__(notices)
        self.locator, self._core = locator, locator.core
        self._picks: dict[int, Pick] = {}
        self._times: dict[int, int] = {}
        self._next_tag = 0
        self._pruned_until = NEVER

    @property
    def worst_delay(self) -> float:
        return self._core.worst_delay()

    def flush(self) -> None:
        self._core.flush()
        self.watermark = max(self.watermark, self._core.state()[0])
        self._collect()
        self._picks, self._times = {}, {}

    def _push(self, picks: list[Pick]) -> None:
        self._core.push(*self._held(picks))

    def _held(self, picks: list[Pick]) -> tuple[Any, Any]:
        wholes, numbers = self.locator.for_core(picks, self._next_tag)
        for time, tag in wholes[:, ::3].tolist():
            self._picks[tag], self._times[tag] = picks[tag - self._next_tag], time
        self._next_tag += len(picks)
        return wholes, numbers

    def _advance(self) -> None:
        self._core.advance(self.watermark)
        self._collect()
        if (until := self._core.final_until()) > self._pruned_until:
            for tag in [tag for tag, time in self._times.items() if time < until]:
                del self._picks[tag], self._times[tag]
            self._pruned_until = until

    def _collect(self) -> None:
        for solution in (Solution(*found) for found in self._core.pop()):
            event = self.locator.event("", solution, self._picks)
            # A pulse at one instant fits a source far below, but in the middle of a plate it is a real one.
            if (solution.fixed[2] or solution.at_edge) and self._is_glitch(event.picks, len(self.locator.sites)):
                continue
            if solution.at_edge:
                self.notices.add(
                    "beyond the volume",
                    "the network",
                    "events that seem to lie beyond the search have no place; see --search-margin and --depth-range",
                )
            self._emit(sized_by_picks(event))

    def _names(self) -> list[str]:
        """A station's name, and its place in case it has several."""
        return [f"{site.network}.{site.station} {site.east} {site.north} {site.depth}" for site in self.locator.sites]

    def _state(self) -> dict[str, Any]:
        _, decided_until, exposure, background, recent, waiting = self._core.state()
        return {
            "kind": "association",
            "decided_until": decided_until,
            "exposure": exposure,
            "background": {name: [*background[2 * n], *background[2 * n + 1]] for n, name in enumerate(self._names())},
            "recent": [list(source) for source in recent],
            "waiting": [plain_pick(self._picks[tag]) for tag, _, _ in waiting],
            "spent": [spent for _, spent, _ in waiting],
            "coda_rates": [rate for _, _, rate in waiting],
        }

    def _restore(self, state: Mapping[str, Any]) -> None:
        picks, first = [pick_of(row) for row in state["waiting"]], self._next_tag
        marks = np.array([state["spent"], state["coda_rates"]], np.float64).T
        known = [state["background"].get(name, (0.0, NEVER) * 2) for name in self._names()]
        background = [(float(row[at]), int(row[at + 1])) for row in known for at in (0, 2)]
        wholes, numbers = self._held(picks)
        self._core.restore(
            self.watermark,
            state["decided_until"],
            state["exposure"],
            background,
            np.array(state["recent"], np.float64).reshape(-1, 4),
            wholes,
            numbers,
            marks[wholes[:, 3] - first],
        )
